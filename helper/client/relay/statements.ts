// The statements that a client has prepared through the protocol. After a reset each is prepared
// again just before its next use, since it may be about a table that the test has yet to make.
import { serialize } from 'pg-protocol/dist/serializer';
import { deallocatedBy } from './sql';

interface Statement {
  parse: Buffer;
  sql: string;
  /** Whether the server has it. */
  isPrepared: boolean;
}

/** A Parse or a Close that the server has yet to confirm. After an error it never does. */
export interface Change {
  /** The client did not ask for it, and must not see the answer. */
  isOwn: boolean;
  undo(): void;
}

export class Statements {
  private readonly known = new Map<string, Statement>();

  sqlOf(name: string): string {
    return this.known.get(name)?.sql ?? '';
  }

  parse(name: string, sql: string, message: Buffer): Change {
    // A view of a chunk would keep all of that in memory.
    return this.replace(name, {
      parse: name ? Buffer.from(message) : message,
      sql,
      isPrepared: true,
    });
  }

  close(name: string): Change {
    return this.replace(name, undefined);
  }

  /** What has to be sent before a message that uses this one, if anything. */
  restore(name: string, { asStandIn = false } = {}): { message: Buffer; change: Change }[] {
    const statement = this.known.get(name);
    if (!statement || statement.isPrepared) return [];
    statement.isPrepared = true;
    const message = asStandIn ? serialize.parse({ name, text: '' }) : statement.parse;
    return [{ message, change: { isOwn: true, undo: () => void (statement.isPrepared = false) } }];
  }

  /** DEALLOCATE fails for a name that the server lacks. An empty statement cannot fail to prepare. */
  standInsFor(sql: string): { message: Buffer; change: Change }[] {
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
    for (const statement of this.known.values()) statement.isPrepared = false;
  }

  private replace(name: string, next: Statement | undefined): Change {
    const put = (statement?: Statement): void => {
      if (statement) this.known.set(name, statement);
      else this.known.delete(name);
    };
    const previous = this.known.get(name);
    put(next);
    return { isOwn: false, undo: () => put(previous) };
  }
}
