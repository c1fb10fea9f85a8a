// One helper container serves all of an engine's clients. Its fixed name keeps it to one.
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ContainerInfo } from 'dockerode';
import { HELPER_CONTAINER } from '../../../protocol/launch';
import { INTERNAL_LABEL, RewindError } from '../../../protocol';
import type { HelperOptions } from '../options';
import { helperNotRunning, isOlder } from '../running';
import { HELPER_LABEL_VALUE, LABELS } from './definition';
import { unlessRefused, type Engine } from './engine';
import { connectRelay } from './relay';
import type { Wish } from './start';

const POLL_MS = 50;
/** A container that has not started by then was left by a client that died. */
const ABANDONED_AFTER_MS = 15_000;
const WAIT_LIMIT_MS = 60_000;
const MAX_STARTS = 8;

export async function findHelper(engine: Engine): Promise<ContainerInfo | undefined> {
  const filters = encodeURIComponent(JSON.stringify({ name: [HELPER_CONTAINER] }));
  const all = await engine.call<ContainerInfo[]>(
    'GET',
    `/containers/json?all=1&filters=${filters}`,
  );
  return all.find(({ Names }) => Names.includes(`/${HELPER_CONTAINER}`));
}

/** Connects to the engine's helper, starting or replacing it when needed. */
export async function openContainerHelper(
  engine: Engine,
  options: HelperOptions,
  labels: Record<string, string> = {},
): Promise<Duplex> {
  const mayStart = options.elevation.kind !== 'never';
  const image = (options.env ?? process.env).REWIND_HELPER_IMAGE || undefined;
  let starts = 0;
  let waitingSince = performance.now();
  const start = async (old?: ContainerInfo, folders?: string[]): Promise<void> => {
    const [{ startHelper }, { DEFAULT_IMAGE }] = await Promise.all([
      import('./start'),
      import('./image'),
    ]);
    const isCurrent = old && !isOlder(old.Labels[LABELS.version] ?? '');
    const wish: Wish = {
      image: image ?? (isCurrent ? old.Labels[LABELS.image] : undefined) ?? DEFAULT_IMAGE,
      labels,
      folders,
      makeWay: old && (() => retire(engine, old)),
    };
    starts++;
    await startHelper(engine, wish, options);
    waitingSince = performance.now();
  };

  while (starts <= MAX_STARTS && performance.now() - waitingSince < WAIT_LIMIT_MS) {
    const found = await findHelper(engine);
    if (found) requireOurs(found, mayStart);
    const link = found?.State === 'running' ? await connectRelay(engine, found.Id) : undefined;
    if (found && link) {
      const { serving, folders } = link.greeting;
      const isOutdated =
        isOlder(found.Labels[LABELS.version] ?? '') ||
        (starts === 0 && image !== undefined && image !== found.Labels[LABELS.image]);
      if (serving && !(mayStart && (folders || isOutdated))) return link.stream;
      link.stream.destroy();
    }
    if (!mayStart) throw helperNotRunning();
    if (!found || link) await start(found, link?.greeting.folders);
    else await nudge(engine, found, performance.now() - waitingSince);
  }
  throw new RewindError(
    'helperFailed',
    'Rewind’s helper container does not answer.',
    `See "docker logs ${HELPER_CONTAINER}", then remove it with "docker rm -f ${HELPER_CONTAINER}".`,
  );
}

function requireOurs({ Labels }: ContainerInfo, mayStart: boolean): void {
  if (Labels[INTERNAL_LABEL] === HELPER_LABEL_VALUE) return;
  if (!mayStart) throw helperNotRunning();
  throw new RewindError(
    'helperFailed',
    `A container that is not Rewind’s has the name ${HELPER_CONTAINER}.`,
    'Give it another with "docker rename".',
  );
}

/** It finishes its operations under another name, then exits and removes itself. */
async function retire(engine: Engine, { Id }: ContainerInfo): Promise<void> {
  await engine.call('POST', `/containers/${Id}/kill?signal=SIGTERM`).catch(unlessRefused);
  const name = `${HELPER_CONTAINER}-${Id.slice(0, 12)}`;
  await engine.call('POST', `/containers/${Id}/rename?name=${name}`).catch(unlessRefused);
}

/** Helps a container that is neither serving nor gone on its way. Nothing running is removed. */
async function nudge(engine: Engine, found: ContainerInfo, waitedMs: number): Promise<void> {
  const { Id, State } = found;
  if (State === 'paused') {
    await engine.call('POST', `/containers/${Id}/unpause`).catch(unlessRefused);
  } else if (['exited', 'dead'].includes(State) || waitedMs > ABANDONED_AFTER_MS) {
    await engine.call('DELETE', `/containers/${Id}?v=1`).catch(unlessRefused);
  }
  await sleep(POLL_MS);
}
