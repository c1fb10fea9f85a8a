// The write-ahead journal, which makes changes to the store and to live data survive a crash.
import * as z from 'zod/mini';
import { RewindError } from '../../protocol';
import { isPublished } from './catalog';
import { ifPresent } from './directory';
import { lockKey, tryLocks } from './locks';
import { MANIFEST_FILE, manifestFile, parseManifest, type Manifest } from './manifest';
import { newId, parseJson, toJson, type Store } from './store';
import { readSwap, swapSchema } from './swap';
import { retire } from './trash';
import { removeTreeSet, treeSetSchema } from './tree-set';

/** Format 1 is the same without `signalled`, `inPlace` and `reloaded`. It is still read. */
const FORMAT = 2;

const intentSchema = z.object({
  format: z.literal([1, FORMAT]),
  locks: z.array(z.string()),
  /** The state of each container before the transaction. Stopped ones are left out. */
  containers: z.array(
    z.object({
      id: z.string(),
      paused: z.boolean(),
      startedAt: z.string(),
      /** Docker may have been asked to stop it, and goes on with that if the helper dies. */
      stopping: z.boolean(),
      /** Its processes may have been suspended, and its server shut down in place. */
      signalled: z.optional(z.boolean()),
    }),
  ),
  /** The tree sets that it makes. Those that no manifest references at its end are removed. */
  bundles: z.array(treeSetSchema),
  /** Manifest files to take out of the catalog on commit. */
  retire: z.array(z.string().check(z.regex(MANIFEST_FILE))),
  swaps: z.array(swapSchema),
});

export type Intent = Omit<z.infer<typeof intentSchema>, 'format'>;
export type PriorState = Intent['containers'][number];
export type Stage = 'intent' | 'rollback' | 'commit';

const ENTRY_FILE = /^([0-9a-f]{16})\.(intent|rollback|commit)$/;

/**
 * A change that happens entirely or not at all, even if the helper is killed or the power fails.
 *
 * It is one file in `journal/`, written before anything changes and removed after the last change.
 * The file holds the *intent*: the tree sets being made, the manifests to retire, the directories
 * to exchange, and the state that each container was in. Its suffix is the *stage*, so advancing is
 * one rename and needs no free space:
 *
 * - `intent`: under way. Ending it now drops what it made, so recovery first completes and commits
 *   a restore that has exchanged any directory.
 * - `rollback`: a restore failed, and its exchanges are being reversed.
 * - `commit`: the outcome is final. Ending it publishes its manifests and retires the old ones. A
 *   rollback ends here too, after it has changed those manifests to match.
 *
 * The usual life is `begin`, the work, `prepare` for each new manifest, and `commit`. Whoever runs
 * it holds a lock that dies with the process. A file whose lock is free is therefore abandoned: the
 * next helper takes it over with `adopt`, puts data and containers in order
 * (transactions/recovery.ts), and calls `end`. Disposing of a transaction only releases that lock.
 */
export class Transaction implements Disposable {
  ended = false;

  private constructor(
    private readonly store: Store,
    private readonly lock: Disposable,
    readonly id: string,
    public intent: Intent,
    public stage: Stage,
  ) {}

  /** The caller holds `intent.locks` until it has disposed of the transaction. */
  static async begin(
    store: Store,
    intent: Partial<Intent> & Pick<Intent, 'locks'>,
  ): Promise<Transaction> {
    const id = newId();
    const lock = tryLocks(store, [lockKey.transaction(id)]);
    if (!lock) return Transaction.begin(store, intent);
    const whole = { containers: [], bundles: [], retire: [], swaps: [], ...intent };
    const transaction = new Transaction(store, lock, id, whole, 'intent');
    try {
      await transaction.amend({});
    } catch (error) {
      lock[Symbol.dispose]();
      throw error;
    }
    return transaction;
  }

  /** Takes over a transaction whose helper is gone. Undefined if it is still running, or ended. */
  static async adopt(store: Store, id: string): Promise<Transaction | undefined> {
    const lock = tryLocks(store, [lockKey.transaction(id)]);
    if (!lock) return undefined;
    let adopted: Transaction | undefined;
    try {
      const entry = (await readJournal(store)).find((each) => each.id === id);
      return (adopted = entry && new Transaction(store, lock, id, entry.intent, entry.stage));
    } finally {
      if (!adopted) lock[Symbol.dispose]();
    }
  }

  /** Changes the intent, durably. Call it before doing what the change describes. */
  async amend(changes: Partial<Intent>): Promise<void> {
    const intent = { ...this.intent, ...changes };
    await this.store.journal.replace(this.file, toJson({ ...intent, format: FORMAT }));
    await this.store.journal.sync();
    this.intent = intent;
  }

  /** Adds or updates containers. One that was found paused still counts as paused. */
  async record(states: PriorState[]): Promise<void> {
    const known = new Map(this.intent.containers.map((state) => [state.id, state]));
    for (const state of states)
      known.set(state.id, { ...state, paused: known.get(state.id)?.paused ?? state.paused });
    const containers = [...known.values()];
    if (toJson(containers) !== toJson(this.intent.containers)) await this.amend({ containers });
  }

  async advance(stage: Stage): Promise<void> {
    await this.store.journal.rename(this.file, this.store.journal, `${this.id}.${stage}`);
    this.stage = stage;
    await this.store.journal.sync();
  }

  /** When it reached its present stage. */
  async advancedAt(): Promise<number> {
    return Number((await this.store.journal.stat(this.file)).ctimeMs);
  }

  /** Writes a manifest ahead, to be published on commit. */
  async prepare(manifest: Manifest): Promise<void> {
    await this.store.journal.replace(`${this.id}.${manifestFile(manifest)}`, toJson(manifest));
  }

  async withdraw(manifest: Manifest): Promise<void> {
    await this.store.journal.unlink(`${this.id}.${manifestFile(manifest)}`);
  }

  async prepared(): Promise<Manifest[]> {
    const manifests: Manifest[] = [];
    for (const file of (await this.sideFiles()).filter((each) => MANIFEST_FILE.test(each))) {
      const text = (await this.store.journal.readWhole(`${this.id}.${file}`)) ?? '';
      // Of any engine: a later release may have begun this transaction, and it must still end well.
      const { manifest, problem } = parseManifest(file, text, new Date(), () => true);
      if (!problem) manifests.push(manifest);
    }
    return manifests;
  }

  async commit(): Promise<void> {
    await this.advance('commit');
    await this.end();
  }

  /** Carries out a committed transaction, or drops any other. It can be repeated after a crash. */
  async end(): Promise<void> {
    const { store } = this;
    const committed = this.stage === 'commit';
    for (const file of await this.sideFiles()) {
      const name = `${this.id}.${file}`;
      if (committed && MANIFEST_FILE.test(file))
        await store.journal.rename(name, store.manifests, file);
      else await store.journal.unlink(name);
    }
    if (committed) {
      await store.manifests.sync();
      for (const file of this.intent.retire) await retire(store, file);
    }
    for (const treeSet of this.intent.bundles) {
      if (await isPublished(store, treeSet.id)) continue;
      await this.requireExpendable(treeSet.id);
      await removeTreeSet(store, treeSet);
    }
    await store.journal.unlink(this.file);
    this.ended = true;
    // If a power cut brought the entry back, recovery would put containers into an outdated state.
    await store.journal.sync();
  }

  [Symbol.dispose](): void {
    this.lock[Symbol.dispose]();
  }

  /** Refuses to remove a tree set that holds data which was live, whatever the journal says. */
  private async requireExpendable(treeSet: string): Promise<void> {
    for (const swap of this.intent.swaps.filter((each) => each.bundle === treeSet)) {
      const { liveTree, kept, isHalfDone } = await readSwap(this.store, swap);
      if ((liveTree === 'new' && kept) || isHalfDone)
        throw new Error(`Tree set ${treeSet} holds replaced data but has no manifest`);
    }
  }

  private get file(): string {
    return `${this.id}.${this.stage}`;
  }

  private async sideFiles(): Promise<string[]> {
    return (await this.store.journal.list())
      .filter((file) => file.startsWith(`${this.id}.`) && file !== this.file)
      .map((file) => file.slice(this.id.length + 1));
  }
}

export interface JournalEntry {
  id: string;
  stage: Stage;
  intent: Intent;
}

/** Every open transaction, running or abandoned. */
export async function readJournal(store: Store): Promise<JournalEntry[]> {
  const entries: JournalEntry[] = [];
  for (const file of await store.journal.list()) {
    const [, id, stage] = ENTRY_FILE.exec(file) ?? [];
    if (id === undefined) continue;
    const text = await store.journal.readWhole(file);
    // It advanced or ended while the list was being read.
    if (text === undefined && !(await ifPresent(store.journal.stat(file))))
      return readJournal(store);
    const intent = intentSchema.safeParse(parseJson(text)).data;
    if (!intent) {
      throw new RewindError(
        'newerFormat',
        `An interrupted operation is recorded in ${store.journal.path}/${file}, which this release cannot read.`,
        'Update Rewind. If the file is damaged, check your containers and then remove it.',
      );
    }
    entries.push({ id, stage: stage as Stage, intent });
  }
  return entries;
}

/** Removes journal files that a helper was still writing when it died. Nothing had changed yet. */
export async function sweepJournal(store: Store): Promise<void> {
  for (const file of await store.journal.list()) {
    if (!file.endsWith('.intent.partial')) continue;
    using abandoned = tryLocks(store, [lockKey.transaction(file.slice(0, 16))]);
    if (abandoned) await store.journal.unlink(file);
  }
}
