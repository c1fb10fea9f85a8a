// Whether a database serves the restored data, and why not.
import { RewindError, type RestoreResult } from '../../protocol';
import { Context } from '../context/context';
import { Operation } from '../context/operation';
import type { ExaminedContainer } from '../discovery/examine';
import { containerChanged } from '../discovery/plan';
import type { Docker } from '../docker/client';
import { inspectContainer, type Container } from '../docker/containers';
import { eventsSince, wasSignalledSince, type Span } from '../docker/events';
import { logTail } from '../docker/output';
import { generic } from '../engines/generic';
import { withoutSecrets } from '../engines/redact';
import type { Member } from './member';
import { awaitContainer } from './prior-state';
import { awaitReady, type ReadyOutcome } from './readiness';

const MAX_LOG_LENGTH = 8000;
const WITHOUT_CHECK = 'A stopped container is restored without this check.';

export const uncheckedWarning = (
  { container, engine }: ExaminedContainer,
  reason = `its ${engine.title} server does not start with the container`,
): string => `${container.name} may not be ready: that cannot be checked, because ${reason}.`;

/** Throws if the server does not come up. `since` is a time before it was restarted. */
export async function requireServing(
  context: Context,
  operation: Operation,
  { database, method, server: reloaded, leftAloneSince }: Member,
  since: number,
  limitMs?: number,
): Promise<RestoreResult['readiness']> {
  const { docker } = context;
  const { container, engine } = database;
  // A reloaded server is still the same process, so there is no need to look for it.
  if (
    method === 'reload' &&
    reloaded &&
    (await engine.health.readiness(reloaded)).state === 'ready'
  )
    return 'answered';
  const onRepair = (change: string): void =>
    operation.warn(`The restored data of ${container.name} was adapted: ${change}.`);
  let outcome = await awaitReady(context, database, { limitMs, onRepair });
  // If someone else has stopped or restarted the container, its exit says nothing of the data.
  if (outcome.state === 'exited' && (await wasSignalledSince(docker, container, leftAloneSince))) {
    if (!(await awaitContainer(docker, container, (now) => now?.state === 'running')))
      throw containerChanged(container.name, 'stopped');
    outcome = await awaitReady(context, database, { limitMs, onRepair });
  }
  const staysDown = outcome.state === 'absent' && !(database.server && database.startsServer);
  if (staysDown || outcome.state === 'unchecked') {
    operation.warn(uncheckedWarning(database, 'reason' in outcome ? outcome.reason : undefined));
    return 'unchecked';
  }
  if (outcome.state !== 'ready') throw await notAnswering(docker, container, outcome, since);
  return engine !== generic || container.healthCheck ? 'answered' : 'unchecked';
}

export async function notAnswering(
  docker: Docker,
  container: Container,
  outcome: ReadyOutcome,
  since: number,
): Promise<RewindError> {
  const { name } = container;
  const { exitCode, ...span } = await firstRun(docker, container, since);
  const log = withoutSecrets(await logTail(docker, container, span), container).slice(
    -MAX_LOG_LENGTH,
  );
  if (outcome.state === 'silent') {
    const hint = `If it only needs longer, raise --timeout. ${WITHOUT_CHECK}`;
    return new RewindError(
      'databaseNotReady',
      `${name} did not answer in time on the restored data.`,
      hint,
      { log },
    );
  }
  const failed = (message: string): RewindError =>
    new RewindError('databaseFailed', message, `Its log says why. ${WITHOUT_CHECK}`, { log });
  if (outcome.state === 'broken')
    return failed(`${name} cannot serve the restored data: ${outcome.reason}.`);
  if (outcome.state === 'absent')
    return failed(`${name} runs, but its server has exited on the restored data.`);
  const now = await inspectContainer(docker, container.id);
  if (!now && !container.autoRemove)
    return new RewindError('containerChanged', `${name} was removed meanwhile.`, 'Try again.');
  if (!now) return failed(`${name} exited, and Docker removed it (--rm), on the restored data.`);
  // A restart policy clears the code as it starts the container again.
  const code = exitCode ?? (now.state === 'running' ? undefined : now.exitCode);
  return failed(
    `${name} exited${code === undefined ? '' : ` with code ${code}`} on the restored data.`,
  );
}

/** From the end of the old server to the end of the first run on the restored data. */
async function firstRun(
  docker: Docker,
  { id }: Container,
  since: number,
): Promise<Span & { exitCode?: number }> {
  const events = await eventsSince(docker, id, since).catch(() => []);
  const started = events.findIndex(({ action }) => action === 'start');
  if (started < 0) return { since };
  const before = events.slice(0, started).findLast(({ action }) => action === 'die');
  const end = events.slice(started).find(({ action }) => action === 'die');
  return { since: before?.at ?? since, until: end?.at, exitCode: end?.exitCode };
}
