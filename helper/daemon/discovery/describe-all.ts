// What clients are told about every container that has data.
import { RewindError, type ContainerInfo } from '../../protocol';
import type { Scope } from '../context/scope';
import { listContainers, type ContainerSummary } from '../docker/containers';
import { generic } from '../engines/generic';
import { mayHaveData } from '../engines/recognise';
import { readMounts } from '../store/filesystem';
import { sharersOf } from './attached-containers';
import { chooseMounts } from './coverage';
import type { DataMount, DiscoveryContext } from './data-mounts';
import { describeContainer, describeSummary } from './describe';
import { examineById } from './examine';

const CONTAINERS_AT_ONCE = 8;
/** How many unchanged containers each call examines again. They take turns, oldest first. */
const REVISITED = 8;

export interface CachedContainer {
  /** What Docker's list said of the container, and of the containers that share its mounts. */
  listing: string;
  info?: ContainerInfo;
}

/** `seen` caches the results, oldest first. Without it, every container is examined. */
export async function describeContainers(
  { context, store }: Scope,
  seen = new Map<string, CachedContainer>(),
): Promise<ContainerInfo[]> {
  const all = await listContainers(context.docker);
  const discovery = { context, store, all, hostMounts: await readMounts() };
  const candidates = all.filter(mayHaveData);
  for (const id of seen.keys()) if (!candidates.some((each) => each.id === id)) seen.delete(id);
  const due = [...seen.keys()].slice(0, REVISITED);
  const queue = candidates.filter(
    (each) => due.includes(each.id) || seen.get(each.id)?.listing !== fingerprintOf(each, all),
  );
  const infos = new Map([...seen].map(([id, { info }]) => [id, info]));
  const examineOne = async (summary: ContainerSummary): Promise<void> => {
    const info = await describeOrExplain(discovery, summary);
    infos.set(summary.id, info);
    seen.delete(summary.id);
    seen.set(summary.id, { listing: fingerprintOf(summary, all), info });
  };
  while (queue.length > 0) await Promise.all(queue.splice(0, CONTAINERS_AT_ONCE).map(examineOne));
  return [...infos.values()]
    .filter((info) => info !== undefined)
    .sort((a, b) => a.name.localeCompare(b.name));
}

function fingerprintOf({ name, state, mounts }: ContainerSummary, all: ContainerSummary[]): string {
  const neighbours = all.filter((other) =>
    other.mounts.some(({ source }) => mounts.some((mount) => mount.source === source)),
  );
  return JSON.stringify([name, state, neighbours.map((other) => other.name)]);
}

/** Reports a failure as the container's `problem`, so that it does not hide the others. */
async function describeOrExplain(
  discovery: DiscoveryContext,
  summary: ContainerSummary,
): Promise<ContainerInfo | undefined> {
  const { docker } = discovery.context;
  // Narrowing down by volume name or path first keeps a long list of containers quick.
  const sharers = (mount: DataMount): Promise<string[]> => {
    const others = discovery.all.filter(
      ({ id, mounts }) =>
        id !== summary.id &&
        mounts.some(({ volume, source }) =>
          mount.volume ? volume === mount.volume : source === mount.hostPath,
        ),
    );
    return sharersOf(docker, others, mount);
  };
  let described = describeSummary(summary);
  try {
    const database = await examineById(discovery.context, summary.id);
    if (!database) return undefined;
    described = { ...described, engine: database.engine.name };
    const { mounts } = await chooseMounts(discovery, database);
    return await describeContainer(database, mounts, sharers);
  } catch (error) {
    if (!(error instanceof RewindError)) {
      const hint = 'Run "db-rewind inspect" on it.';
      return { ...described, problem: { code: 'fileError', message: String(error), hint } };
    }
    const { code, message, hint } = error;
    // Docker can hang on one container and answer for the rest. This throws if it is really down.
    if (code === 'dockerUnavailable') await listContainers(docker);
    return code === 'noData' && described.engine === generic.name
      ? undefined
      : { ...described, problem: { code, message, hint } };
  }
}
