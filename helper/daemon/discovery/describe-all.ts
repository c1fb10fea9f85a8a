// What clients are told about every container that has data.
import { RewindError, type ContainerInfo } from '../../protocol';
import type { Context } from '../context/context';
import { inspectContainer, listContainers, type ContainerSummary } from '../docker/containers';
import { generic } from '../engines/generic';
import { looksLikeDatabase } from '../engines/recognise';
import { readMounts } from '../store/filesystem';
import type { Store } from '../store/store';
import { chooseMounts, type DataMount, type DiscoveryContext } from './data-mounts';
import { describeContainer, describeSummary } from './describe';
import { examine } from './examine';

const CONTAINERS_AT_ONCE = 8;
/** How many unchanged containers each call examines again. They take turns, oldest first. */
const REVISITED = 8;

export interface Seen {
  /** What Docker said of it, and of those that share its mounts. */
  listing: string;
  info?: ContainerInfo;
}

/** `seen` is kept in the order of examination. Without it, every container is examined. */
export async function describeContainers(
  context: Context,
  store: Store,
  seen = new Map<string, Seen>(),
): Promise<ContainerInfo[]> {
  const discovery = { context, store, hostMounts: await readMounts() };
  const all = await listContainers(context.docker);
  const candidates = all.filter(
    (each) => each.mounts.some(({ writable }) => writable) || looksLikeDatabase(each),
  );
  for (const id of seen.keys()) if (!candidates.some((each) => each.id === id)) seen.delete(id);
  const due = [...seen.keys()].slice(0, REVISITED);
  const queue = candidates.filter(
    (each) => due.includes(each.id) || seen.get(each.id)?.listing !== listingOf(each, all),
  );
  const infos = new Map([...seen].map(([id, { info }]) => [id, info]));
  const examineOne = async (summary: ContainerSummary): Promise<void> => {
    const info = await describeOrExplain(discovery, summary, all);
    infos.set(summary.id, info);
    seen.delete(summary.id);
    seen.set(summary.id, { listing: listingOf(summary, all), info });
  };
  while (queue.length > 0) await Promise.all(queue.splice(0, CONTAINERS_AT_ONCE).map(examineOne));
  return [...infos.values()]
    .filter((info) => info !== undefined)
    .sort((a, b) => a.name.localeCompare(b.name));
}

function listingOf({ name, state, mounts }: ContainerSummary, all: ContainerSummary[]): string {
  const neighbours = all.filter((other) =>
    other.mounts.some(({ source }) => mounts.some((mount) => mount.source === source)),
  );
  return JSON.stringify([name, state, neighbours.map((other) => other.name)]);
}

/** One odd container must not hide the others. */
async function describeOrExplain(
  discovery: DiscoveryContext,
  summary: ContainerSummary,
  all: ContainerSummary[],
): Promise<ContainerInfo | undefined> {
  const { docker } = discovery.context;
  const sharers = ({ volume, hostPath }: DataMount): string[] =>
    all
      .filter(
        ({ id, mounts }) =>
          id !== summary.id &&
          mounts.some((each) => (volume ? each.volume === volume : each.source === hostPath)),
      )
      .map(({ name }) => name);
  let described = describeSummary(summary);
  try {
    const container = await inspectContainer(docker, summary.id);
    if (!container) return undefined;
    const database = await examine(discovery.context, container);
    described = { ...described, engine: database.engine.name };
    return await describeContainer(
      database,
      (await chooseMounts(discovery, database)).mounts,
      sharers,
    );
  } catch (error) {
    if (!(error instanceof RewindError)) {
      return {
        ...described,
        problem: {
          code: 'fileError',
          message: String(error),
          hint: 'Run "db-rewind inspect" on it.',
        },
      };
    }
    const { code, message, hint } = error;
    if (code === 'dockerUnavailable') throw error;
    return code === 'noData' && described.engine === generic.name
      ? undefined
      : { ...described, problem: { code, message, hint } };
  }
}
