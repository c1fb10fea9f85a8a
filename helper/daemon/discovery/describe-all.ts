import { inspectContainer, listContainers, type ContainerSummary } from '../docker/containers';
import { generic } from '../engines/generic';
import { looksLikeDatabase } from '../engines/recognise';
import { RewindError, type ContainerInfo, type Overview } from '../../protocol';
import { readCatalog, type CatalogMemory } from '../store/catalog';
import { readMounts } from '../store/filesystem';
import type { Store } from '../store/store';
import type { Context } from '../context/context';
import { describeContainer, describeSummary } from '../operations/inspect';
import { describeFound } from '../catalog/describe';
import { chooseMounts, type DataMount, type Site } from './data-mounts';
import { examine } from './examine';

const CONTAINERS_AT_ONCE = 8;
/** Of those that Docker lists as before, this many are examined again, in turns. */
const REVISITED = 8;

interface Seen {
  /** What Docker said of it, and of those that share its mounts. */
  listing: string;
  info?: ContainerInfo;
}

/** Every change brings a request from each open view, so most of an answer is kept for the next. */
const memories = new WeakMap<Context, { seen: Map<string, Seen>; manifests: CatalogMemory }>();

export async function overview(context: Context): Promise<Overview> {
  const memory = memories.get(context) ?? {
    seen: new Map<string, Seen>(),
    manifests: new Map() as CatalogMemory,
  };
  memories.set(context, memory);
  using store = await context.openStore();
  const containers = await describeContainers(context, store, memory.seen);
  const catalog = await readCatalog(store, undefined, memory.manifests);
  return { containers, snapshots: await describeFound(store, catalog) };
}

/** `seen` is kept in the order of examination. Without it, every container is examined. */
export async function describeContainers(
  context: Context,
  store: Store,
  seen = new Map<string, Seen>(),
): Promise<ContainerInfo[]> {
  const site = { context, store, hostMounts: await readMounts() };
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
    const info = await describeOrExplain(site, summary, all);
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
  site: Site,
  summary: ContainerSummary,
  all: ContainerSummary[],
): Promise<ContainerInfo | undefined> {
  const { docker } = site.context;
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
    const database = await examine(docker, container);
    described = { ...described, engine: database.engine.name };
    return await describeContainer(database, (await chooseMounts(site, database)).mounts, sharers);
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
