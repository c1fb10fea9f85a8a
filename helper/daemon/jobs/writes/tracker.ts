// Knows, for each container, whether its data has been written to since it equalled a snapshot.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ContainerInfo, LiveState } from '../../../protocol';
import type { Context } from '../../context/context';
import { examine } from '../../discovery/examine';
import { inspectContainer } from '../../docker/containers';
import type { Verdict } from '../../engines/capabilities/writes';
import { readJournal } from '../../store/journal';
import { lockKey } from '../../store/locks';
import type { CatalogEntry, Manifest } from '../../store/manifest';
import { basisOf, readLiveRecord } from '../../store/origins';
import type { Store } from '../../store/store';
import { readMarks, writeMark } from '../../store/write-marks';
import { Probe } from './probe';

const LOOK_EVERY_MS = 1500;
/** A server that is slow to answer must not hold up the view. Its verdict follows. */
const PATIENCE_MS = 400;
/** A costly look is repeated only after this many times as long as it took. */
const REST_FACTOR = 40;
const CHEAP_MS = 25;

interface TrackedContainer {
  info: ContainerInfo;
  basis: LiveState;
  manifest?: Manifest;
  verdict: Verdict;
  /** The `info` of the last verdict. A container that is examined again gets a new one. */
  judged?: ContainerInfo;
  probe?: { run: string; probe: Probe };
  looking?: Promise<void>;
  restsUntil: number;
}

const basisNow = async (store: Store, info: ContainerInfo): Promise<LiveState | undefined> =>
  basisOf(await readLiveRecord(store, info));

async function isBeingReplaced(store: Store, owner: string): Promise<boolean> {
  return (await readJournal(store)).some(
    ({ intent }) => intent.swaps.length > 0 && intent.locks.includes(lockKey.owner(owner)),
  );
}

export class WriteTracker {
  /** By container id. */
  private readonly subjects = new Map<string, TrackedContainer>();
  private onChange?: () => void;

  constructor(private readonly context: Context) {}

  /** Gives the states by container id. From now on, `follow` watches these containers. */
  async statesOf(
    store: Store,
    containers: ContainerInfo[],
    catalog: CatalogEntry[],
  ): Promise<Map<string, LiveState>> {
    const { subjects } = this;
    for (const id of subjects.keys())
      if (!containers.some((each) => each.id === id)) subjects.delete(id);
    await Promise.all(containers.map((info) => this.track(store, info, catalog)));
    const looks = [...subjects.values()]
      .filter(({ info, judged }) => info.state === 'running' || info !== judged)
      .map((subject) => this.look(subject, true));
    await Promise.race([Promise.all(looks), sleep(PATIENCE_MS, undefined, { ref: false })]);
    return new Map(
      [...subjects].map(([id, { basis, verdict }]) => [id, { ...basis, changed: verdict }]),
    );
  }

  /** Reports each verdict that changes, until aborted. */
  async follow(signal: AbortSignal, onChange: () => void): Promise<void> {
    this.onChange = onChange;
    while (await sleep(LOOK_EVERY_MS, true, { signal }).catch(() => false)) {
      for (const subject of this.subjects.values())
        if (subject.info.state === 'running' || !subject.probe) void this.look(subject, false);
    }
  }

  private async track(store: Store, info: ContainerInfo, catalog: CatalogEntry[]): Promise<void> {
    const basis = await basisNow(store, info).catch(() => undefined);
    if (!basis) {
      this.subjects.delete(info.id);
      return;
    }
    const { manifest } = catalog.find((each) => each.manifest.id === basis.snapshot.id) ?? {};
    if (manifest) basis.snapshot.name = manifest.name;
    else basis.snapshot.deleted = true;
    const known = this.subjects.get(info.id);
    if (known?.basis.at === basis.at) Object.assign(known, { info, basis, manifest });
    else this.subjects.set(info.id, { info, basis, manifest, verdict: undefined, restsUntil: 0 });
  }

  /** With `mayHaveRestarted`, the container is inspected again first. */
  private look(subject: TrackedContainer, mayHaveRestarted: boolean): Promise<void> {
    const began = performance.now();
    if (subject.verdict === true || (began < subject.restsUntil && !mayHaveRestarted))
      return Promise.resolve();
    const before = subject.verdict;
    return (subject.looking ??= this.judge(subject, mayHaveRestarted)
      .catch(() => void (subject.verdict = undefined))
      .finally(() => {
        const took = performance.now() - began;
        subject.restsUntil = took > CHEAP_MS ? began + Math.min(took * REST_FACTOR, 30_000) : 0;
        subject.looking = undefined;
        if (subject.verdict !== before) this.onChange?.();
      }));
  }

  private async judge(subject: TrackedContainer, mayHaveRestarted: boolean): Promise<void> {
    const { info, basis } = subject;
    using store = await this.context.openStore();
    const marks = await readMarks(store, info.owner);
    const mark = marks.find(({ at }) => at === basis.at) ?? { at: basis.at };
    if (mark.changed) {
      subject.verdict = true;
      return;
    }
    // While a restore exchanges the data, the files may not be those that the origin describes.
    const isSettled = async (): Promise<boolean> =>
      !(await isBeingReplaced(store, info.owner)) && (await basisNow(store, info))?.at === basis.at;
    if (!(await isSettled())) return;
    if (mayHaveRestarted || !subject.probe) await this.renewProbe(subject);
    const verdict = await subject.probe?.probe.judge(store, mark);
    if (!(await isSettled())) {
      subject.probe = undefined;
      return;
    }
    Object.assign(subject, { verdict, judged: info });
    if (verdict)
      await writeMark(store, info.owner, { ...mark, changed: true }).catch(() => undefined);
  }

  private async renewProbe(subject: TrackedContainer): Promise<void> {
    const { context } = this;
    const container = await inspectContainer(context.docker, subject.info.id);
    const run = `${container?.startedAt ?? ''} ${container?.state ?? ''}`;
    if (subject.probe?.run === run) return;
    const database = container && (await examine(context, container));
    subject.probe = database && {
      run,
      probe:
        subject.probe?.probe.restarted(database) ?? new Probe(context, database, subject.manifest),
    };
  }
}
