// The statements that a client has prepared through the protocol. After a reset each is prepared
// again just before its next use, since it may be about a table that the test has yet to make.
import { serialize } from 'pg-protocol/dist/serializer';
import { deallocatedBy } from './sql';

interface Statement {
  parse: Buffer;
  sql: string;
  /** Whether the server has it. */
  isPrepared: boolean;
  /** What the client has been told of it. A driver may read rows by that for ever. */
  told: Description;
  /** It has been prepared again, and the server may now see it otherwise. */
  isInDoubt?: boolean;
  wasRefused?: boolean;
}

export interface Description {
  parameters?: string;
  columns?: string;
  /** Of those columns, without their names. */
  types?: string;
}

/** A driver that comes back with a statement which was `renamed` is then told that it has `changed`. */
export type Verdict = 'holds' | 'changed' | 'renamed';

/** A Parse, a Describe or a Close that the server has yet to confirm. After an error it never does. */
export interface Change {
  /** The relay's own message. The client did not ask for it, and must not see the answer. */
  own?: Buffer;
  undo?(): void;
  /** For a Describe: called with each part of the answer. */
  describe?(part: Description): void;
}

export type OwnChange = Change & { own: Buffer };

export class Statements {
  private readonly known = new Map<string, Statement>();
  /** The statements of the portals that the client has bound, and has not had described. */
  private readonly portals = new Map<string, string>();

  sqlOf(name: string): string {
    return this.known.get(name)?.sql ?? '';
  }

  parse(name: string, sql: string, message: Buffer): Change {
    // A view of a chunk would keep all of that in memory.
    return this.replace(name, {
      parse: name ? Buffer.from(message) : message,
      sql,
      isPrepared: true,
      told: {},
    });
  }

  close(name: string): Change {
    return this.replace(name, undefined);
  }

  /** What has to be sent before a message that uses this one, if anything. */
  restore(name: string, { asStandIn = false } = {}): OwnChange[] {
    const statement = this.known.get(name);
    if (!statement || statement.isPrepared) return [];
    statement.isPrepared = true;
    statement.isInDoubt = statement.told.columns !== undefined;
    const own = asStandIn ? serialize.parse({ name, text: '' }) : statement.parse;
    return [{ own, undo: () => void (statement.isPrepared = false) }];
  }

  bind(portal: string, name: string): void {
    this.portals.set(portal, name);
  }

  /** For the client's own Describe. `target` is "S" and a statement, or "P" and a portal. */
  describe(target: string): Change {
    const isPortal = target.startsWith('P');
    const name = isPortal ? this.portals.get(target.slice(1)) : target.slice(1);
    const statement = name === undefined ? undefined : this.known.get(name);
    if (isPortal) this.portals.delete(target.slice(1));
    else if (statement) statement.isInDoubt = false;
    return { describe: (part) => void Object.assign(statement?.told ?? {}, part) };
  }

  /**
   * A Describe of the relay's own, if the client is about to run a statement by an old description.
   * `onVerdict` is told whether that still holds.
   */
  check(portal: string, onVerdict: (verdict: Verdict) => void): OwnChange | undefined {
    const name = this.portals.get(portal);
    const statement = name === undefined ? undefined : this.known.get(name);
    if (!statement?.isInDoubt) return undefined;
    const now: Description = {};
    const describe = (part: Description): void => {
      if (Object.assign(now, part).columns === undefined) return;
      const { parameters = now.parameters, columns, types } = statement.told;
      statement.isInDoubt = parameters !== now.parameters || columns !== now.columns;
      const isRenamed =
        parameters === now.parameters && types === now.types && !statement.wasRefused;
      statement.wasRefused = statement.isInDoubt;
      onVerdict(statement.isInDoubt ? (isRenamed ? 'renamed' : 'changed') : 'holds');
    };
    return { own: serialize.describe({ type: 'S', name }), describe };
  }

  /** DEALLOCATE fails for a name that the server lacks. An empty statement cannot fail to prepare. */
  standInsFor(sql: string): OwnChange[] {
    return deallocatedBy(sql).flatMap((name) => this.restore(name, { asStandIn: true }));
  }

  noteCommand(tag: string): void {
    if (tag !== 'DEALLOCATE ALL' && tag !== 'DISCARD ALL') return;
    for (const [name, { isPrepared }] of this.known) if (!isPrepared) this.known.delete(name);
  }

  /** `names` are all that the server has. */
  keepOnly(names: string[]): void {
    const kept = new Set(['', ...names]);
    for (const [name, { isPrepared }] of this.known)
      if (isPrepared && !kept.has(name)) this.known.delete(name);
  }

  noteReset(): void {
    this.portals.clear();
    for (const statement of this.known.values()) statement.isPrepared = false;
  }

  private replace(name: string, next: Statement | undefined): Change {
    const put = (statement?: Statement): void => {
      if (statement) this.known.set(name, statement);
      else this.known.delete(name);
    };
    const previous = this.known.get(name);
    put(next);
    return { undo: () => put(previous) };
  }
}
