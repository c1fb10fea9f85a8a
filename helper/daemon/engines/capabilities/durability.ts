import type { Database, Objection, Refusal, RunningDatabase, Undo } from '../database';

/**
 * How to hold the server still without losing a write.
 *
 * A snapshot is normally a *crash image*: the files of a frozen server, as a power cut would leave
 * them. The engine makes sure that they hold every write that the server has acknowledged, or else
 * it *objects*, and the server is shut down instead. A server that does not answer gets an objection.
 */
export interface Durability {
  /** Data that is in no file, and that a stop would lose. */
  memoryOnly?(database: RunningDatabase): Promise<Refusal | undefined>;
  /** Gets every acknowledged write into the files, or objects to a crash image. */
  flush(database: RunningDatabase): Promise<Objection>;
  /** Objects to a crash image from the files alone, so it also works on a paused container. */
  checkFiles?(database: Database): Promise<Objection>;
  /**
   * For a server that acknowledges writes from memory, when several databases must be saved at one
   * moment. It blocks new writes and adds to `undos` what unblocks them, or it objects.
   */
  holdWrites?(database: RunningDatabase, undos: Undo[]): Promise<Objection>;
  /**
   * For a server where any client can ask to be acknowledged from memory, which Rewind can neither
   * see nor block. When several databases are saved together, one such server stays running until
   * all the others are paused, and is then flushed again. So if an application wrote here and then
   * to another database, the snapshot never has only the second write. `holdWrites` is not called.
   */
  isPausedLast?: true;
  /**
   * Makes sure that a clean stop keeps every acknowledged write, or refuses the stop. It adds to
   * `undos` the way back from each change to the server. Without `undos` it changes nothing, and
   * gives only the refusals that it can foresee.
   */
  prepareStop?(database: RunningDatabase, undos?: Undo[]): Promise<Refusal | undefined>;
  /** The signal that stops the server cleanly and promptly. Default: SIGTERM. */
  stopSignal?: 'SIGINT';
  /** A command that does crash recovery on these files and exits. Undefined if they need none. */
  recoveryCommand?(database: Database): Promise<string[] | undefined>;
  /** The texts of the files that this command reads, by their paths. */
  recoveryFiles?: Record<string, string>;
  /** Matches the files outside the data that the command takes settings from. */
  settingsFiles?: RegExp;
}
