import { RewindError, type Params } from '../../../protocol';
import type { Context } from '../../context/context';
import type { Operation } from '../../context/operation';
import type { OperationScope } from '../../context/scope';
import { makePlan, type Plan, type Target } from '../../discovery/plan';
import { generic } from '../../engines/generic';
import { isDataDirectory } from '../../engines/recognise';
import { planInitialised } from '../../servers/initialisation';
import { awaitReady, hasAnswered } from '../../servers/readiness';
import { writersOf } from '../../transactions/live-copy';
import { lockedPlan } from '../../transactions/locks';
import { mapSettled } from '../../util/map-settled';
import { ResourceStack } from '../../util/resource-stack';

const STARTING_LIMIT_MS = 60_000;

/** A plan whose databases have all started, and have data. */
export async function planStarted(
  scope: OperationScope,
  params: Params<'snapshot'>,
): Promise<Plan & Disposable> {
  const { context, operation } = scope;
  using held = new ResourceStack();
  const plan = held.add(
    await planInitialised(context, operation, () =>
      lockedPlan(scope, () => makePlan(scope, params)),
    ),
  );
  if (params.mode !== 'stop') await awaitStarted(context, plan, operation);
  await mapSettled(plan.targets, requireData);
  return held.moveInto(plan);
}

async function requireData({
  database: { engine, files, dataPath, container },
}: Target): Promise<void> {
  if (
    engine === generic ||
    engine.layout.startsEmpty ||
    (await isDataDirectory(engine, files, dataPath))
  )
    return;
  throw new RewindError(
    'noData',
    `${container.name} has no ${engine.title} data in ${dataPath}, so a snapshot would be empty.`,
    'Start it and let it initialise. To copy its volumes as they are, label it rewind.engine=generic.',
  );
}

/** A server that is still recovering or loading cannot be flushed. */
async function awaitStarted(context: Context, plan: Plan, operation: Operation): Promise<void> {
  const running = writersOf(plan).filter(
    (writer) =>
      writer.engine !== generic &&
      writer.container.state === 'running' &&
      !hasAnswered(context, writer),
  );
  await mapSettled(running, async (writer) => {
    const { state } = await awaitReady(context, writer, {
      limitMs: STARTING_LIMIT_MS,
      signal: operation.signal,
    });
    if (state !== 'silent') return;
    throw new RewindError(
      'databaseNotReady',
      `${writer.container.name} is running, but has not answered for a minute.`,
      'Wait until it has started. Its log may say what keeps it.',
    );
  });
}
