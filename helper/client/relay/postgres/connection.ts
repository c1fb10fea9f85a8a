import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { serialize } from 'pg-protocol/dist/serializer';
import { LOGIN_TRIES, LOST, type Backend, type Relayed } from '../backend';
import { Closed } from '../stream';
import { ClientKeys, dial, logIn, parametersOf, Refused } from './login';
import { Peer } from './peer';
import { SessionCode } from './session-code';
import { ask, SessionState } from './session-state';
import { endingOf } from './sql';
import { Statements, type Change, type OwnChange } from './statements';
import {
  askForPassword,
  columnsOf,
  errorResponse,
  fieldsOf,
  HEADER_BYTES,
  readyForQuery,
  stringsOf,
  typeOf,
  type Problem,
} from './wire';

/** "In a failed transaction", and "no such savepoint". */
const AFTER_A_FAILURE = ['25P02', '3B001'];
/** What a server may send at any time: a notification, a notice, and a parameter's new value. */
const UNASKED = 'ANS';

// Neither code makes a driver drop the connection, or try again and so write into the next test's data.
const TRANSACTION_LOST: Problem = {
  code: '25000',
  message: LOST.transaction,
  hint: 'Roll it back. Have each test end the transactions that it begins.',
};
const QUERY_LOST: Problem = {
  code: '57014',
  message: LOST.query,
  hint: 'Have each test wait for the queries that it starts.',
};

const SESSION_LOST: Problem = {
  code: '08006',
  message: 'the database was reset before the settings of this session could be read',
  hint: 'Connect again. Have each test wait for the queries that it starts.',
};
/** As the server words them. Each makes drivers prepare the statement again. */
const REFUSALS: Partial<Record<string, Problem>> = {
  changed: {
    code: '0A000',
    message: 'cached plan must not change result type',
    routine: 'RevalidateCachedQuery',
  },
  // After the other error, postgres.js keeps a statement whose types are what they were.
  renamed: {
    code: '26000',
    message: 'prepared statement does not exist, because a reset has renamed its columns',
    routine: 'FetchPreparedStatement',
  },
};
/** With a verdict. Running it fails in its turn, and fails its transaction, as the client's statement has to. */
const NO_SUCH_PORTAL = 'db-rewind-refused-';

/** A request that the server will end with ReadyForQuery. */
type Barrier = 'sync' | 'query';

const isOwn = (owed?: Barrier | Change): boolean => typeof owed === 'object' && 'own' in owed;

/**
 * One client's connection, which outlasts those to the server.
 *
 * A reset shows as the end of the server's connection with no fatal error before it. What was under
 * way is then answered with errors. The client's next message makes the relay log in again, and
 * put back the session's state. A transaction that was open becomes a failed one on the new
 * connection, so that the server itself refuses all but a rollback.
 */
export class PostgresConnection implements Relayed {
  readonly client: Peer;
  /** For a cancel request: the key that the client was given, and the present connection's. */
  keys?: { given: Buffer; current: Buffer };
  /** It has declared a cursor, which may outlast its transaction. No other session can see that. */
  isBusy = false;
  private server?: Peer;
  private startup: Buffer = Buffer.alloc(0);
  private password?: string;
  private state = new SessionState(new SessionCode());
  private readonly statements = new Statements();
  /** What the server owes an answer to, in order. */
  private pending: (Barrier | Change)[] = [];
  /** Parts of an extended query have been sent, and no Sync yet. */
  private isMidQuery = false;
  /** The client has been sent an error, and not yet the ReadyForQuery that follows it. */
  private hasFailed = false;
  /** An extended query has been given an error, so the rest of it is dropped. */
  private isSkipping = false;
  /** As the last ReadyForQuery said: idle, in a transaction, or in a failed one. */
  private status = 'I';
  /** `commits` says of each request under way, in order, whether it begins with a COMMIT. */
  private lostTransaction?: { isReported: boolean; commits: (boolean | undefined)[] };
  private lastSql = '';
  /** A COMMIT has run since the last ReadyForQuery. */
  private hasCommitted = false;
  /**
   * Set while an Execute waits for the relay's own Describe. The answer to its Bind waits too, since
   * that is the step at which drivers expect a statement to be refused.
   */
  private held?: { release: () => void; bindComplete?: Buffer };
  /** The server is ending this connection on purpose, or it is one that cannot be made again. */
  private isFinal = false;
  /** The relay's own talk with the server, during which the client is not listened to. */
  private interlude?: Promise<void>;

  constructor(
    socket: Socket,
    private readonly backend: Backend,
  ) {
    this.client = new Peer(socket, this.flush);
    socket.on('close', () => this.server?.socket.destroySoon());
  }

  /** Resolves when it is not logging in. */
  async settled(): Promise<void> {
    await this.interlude;
  }

  async dropServer(): Promise<void> {
    const { server } = this;
    if (!server) return;
    server.socket.destroy();
    await this.serverEnded(server);
  }

  start(startup: Buffer): void {
    this.startup = Buffer.from(startup);
    const { replication, user = '', database = user } = parametersOf(startup);
    this.isFinal = replication !== undefined;
    const state = (this.state = new SessionState(this.backend.shared(SessionCode, database)));
    const findCode = async (server: Peer): Promise<void> => {
      if (!this.isFinal) await state.findCode(server);
    };
    this.meanwhile(async () => {
      this.client.send(...(await this.connect(findCode)));
      this.client.framer.isTrusted = true;
    });
  }

  private readonly flush = (source?: Peer): void => {
    this.server?.flush(source === this.client ? source : undefined);
    this.client.flush(source === this.client ? undefined : source);
  };

  private readonly fromClient = (message: Buffer): void => {
    const type = typeOf(message);
    const { server, statements } = this;
    if (type === 'X') this.isFinal = true;
    if (this.isSkipping && type !== 'X') {
      this.isSkipping = type !== 'S';
      if (type === 'S') this.client.send(readyForQuery(this.status));
      return;
    }
    if (!server) {
      if (type === 'X') this.client.socket.destroySoon();
      // The rest of a COPY that has failed, which a server would drop too.
      else if (!'dcfH'.includes(type)) this.meanwhile(() => this.reconnect(), message);
      return;
    }
    if (type === 'Q') {
      const [sql = ''] = stringsOf(message, 1);
      this.sendOwn(server, statements.standInsFor(sql));
      this.noteQuery(sql);
    } else if (type === 'P') {
      const [name = '', sql = ''] = stringsOf(message, 2);
      this.sendOwn(server, statements.standInsFor(sql));
      this.pending.push(statements.parse(name, sql, message));
    } else if (type === 'B') {
      const [portal = '', name = ''] = stringsOf(message, 2);
      this.sendOwn(server, statements.restore(name));
      statements.bind(portal, name);
      this.noteQuery(statements.sqlOf(name), message);
    } else if (type === 'D' || type === 'C') {
      const [target = ''] = stringsOf(message, 1);
      const name = target.startsWith('S') ? target.slice(1) : undefined;
      if (type === 'D' && name !== undefined) this.sendOwn(server, statements.restore(name));
      if (type === 'D') this.pending.push(statements.describe(target));
      else this.pending.push(name === undefined ? {} : statements.close(name));
    }
    if ('QFS'.includes(type)) this.pending.push(type === 'S' ? 'sync' : 'query');
    if ('QFSPBDCE'.includes(type)) this.isMidQuery = !'QFS'.includes(type);
    if (type !== 'E' || !this.checkFirst(server, message)) server.send(message);
  };

  private sendOwn(server: Peer, changes: OwnChange[]): void {
    for (const change of changes) {
      server.send(change.own);
      this.pending.push(change);
    }
  }

  /** True if it holds an Execute back, until it is known that the client would read its rows rightly. */
  private checkFirst(server: Peer, execute: Buffer): boolean {
    const [portal = ''] = stringsOf(execute, 1);
    // After an error, the server skips all up to the next Sync.
    if (this.hasFailed && this.barriers.length === 0) return false;
    const check = this.statements.check(portal, (verdict) => {
      const holds = verdict === 'holds';
      if (holds && this.held?.bindComplete) this.client.send(this.held.bindComplete);
      server.send(holds ? execute : serialize.execute({ portal: NO_SUCH_PORTAL + verdict }));
      this.held?.release();
    });
    if (!check) return false;
    const release = (): void => {
      this.held = undefined;
      this.client.listen(this.fromClient);
    };
    this.held = { release };
    this.sendOwn(server, [check]);
    server.send(serialize.flush());
    this.client.listen();
    return true;
  }

  private noteQuery(sql: string, bind?: Buffer): void {
    this.lastSql = sql;
    this.state.noteQuery(sql, bind);
    if (this.lostTransaction)
      this.lostTransaction.commits[this.barriers.length] ??= endingOf(sql, 0) === 'commit';
  }

  private get barriers(): Barrier[] {
    return this.pending.filter((each) => typeof each === 'string');
  }

  private readonly fromServer = (message: Buffer): void => {
    const { client, pending, lostTransaction, held } = this;
    const type = typeOf(message);
    if (held && !UNASKED.includes(type) && !('tTn'.includes(type) && isOwn(pending[0]))) {
      // That one was an earlier Bind's.
      if (held.bindComplete) client.send(held.bindComplete);
      held.bindComplete = type === '2' ? message : undefined;
      if (held.bindComplete) return;
    }
    let isLost = false;
    if (type === '1' || type === '3') {
      const change = typeof pending[0] === 'object' ? (pending.shift() as Change) : undefined;
      if (change?.own) return;
    } else if ('tTn'.includes(type) && typeof pending[0] === 'object') {
      const change = type === 't' ? pending[0] : (pending.shift() as Change);
      change.describe?.(
        type === 't' ? { parameters: message.toString('hex') } : columnsOf(message),
      );
      if (change.own) return;
    } else if (type === 'S') {
      // A change of role shows here too, whatever made it.
      this.state.isStale = true;
    } else if (type === 'G' && pending[0] === 'sync') {
      // The server ignores a Sync during COPY, and the client sends another.
      pending.shift();
      this.isMidQuery = true;
    } else if (type === 'C') {
      const [tag = ''] = stringsOf(message, 1);
      this.state.noteCommand(tag);
      this.statements.noteCommand(tag);
      this.hasCommitted ||= tag === 'COMMIT';
      this.isBusy ||= tag === 'DECLARE CURSOR';
      if (tag === 'ROLLBACK' && lostTransaction) {
        // The server turns a COMMIT into a rollback, and calls that no error.
        isLost = lostTransaction.commits[0] === true;
        this.lostTransaction = undefined;
      }
    } else if (type === 'E') {
      const { V: severity, C: code = '', M: text = '' } = fieldsOf(message);
      const refusal = REFUSALS[new RegExp(`${NO_SUCH_PORTAL}(\\w+)`).exec(text)?.[1] ?? ''];
      if (refusal) message = errorResponse('ERROR', refusal);
      this.isFinal ||= severity === 'FATAL' || severity === 'PANIC';
      isLost = AFTER_A_FAILURE.includes(code);
    } else if (type === 'Z') {
      this.noteReady(message);
      return;
    }
    // After an error of the relay's own, the server still answers the rest of the request.
    if (this.hasFailed && !this.isFinal && !UNASKED.includes(type)) return;
    this.hasFailed ||= isLost || type === 'E';
    if (isLost && lostTransaction) lostTransaction.isReported = true;
    client.send(isLost && lostTransaction ? errorResponse('ERROR', TRANSACTION_LOST) : message);
    // The relay's Describe is skipped with the rest of that request.
    if (type === 'E' && this.barriers.length === 0) this.held?.release();
  };

  private noteReady(message: Buffer): void {
    const { pending, server, state } = this;
    this.giveUp(pending.splice(0, pending.findIndex((each) => typeof each === 'string') + 1));
    this.status = message.toString('latin1', HEADER_BYTES);
    this.lostTransaction?.commits.shift();
    const isAtRest = this.status === 'I' && pending.length === 0 && !this.isMidQuery;
    const finish = (): void => {
      state.isUnknown ||= state.isStale && (this.status === 'I' || this.hasCommitted);
      this.hasFailed = this.hasCommitted = false;
      this.client.send(message);
    };
    if (!server || !isAtRest || !state.isStale || this.isFinal) {
      finish();
      return;
    }
    // The client hears that its query is done only when a reset can no longer lose what that set.
    this.meanwhile(async () => {
      const reply = await state.survey(server, this.lastSql).catch((error: unknown) => {
        if (!(error instanceof Closed)) throw error;
      });
      if (!reply) {
        // What it set is lost, so it is answered as one that was still running.
        pending.push('query');
        return;
      }
      if (reply.statements) this.statements.keepOnly(reply.statements);
      this.client.send(...reply.notifications);
      finish();
    });
  }

  private giveUp(unanswered: (Barrier | Change)[]): void {
    for (const each of unanswered.toReversed()) if (typeof each === 'object') each.undo?.();
  }

  private async serverEnded(server: Peer): Promise<void> {
    await this.settled();
    if (this.server !== server) return;
    const { client, pending, barriers } = this;
    server.listen();
    this.server = undefined;
    // To go on could mean to go on with more rights.
    if (!this.isFinal && this.state.isUnknown) client.send(errorResponse('FATAL', SESSION_LOST));
    if (this.isFinal || this.state.isUnknown) {
      client.flush();
      client.socket.destroySoon();
      return;
    }
    // A request gets one error at most. Drivers take a second for a fault of the connection.
    const firstUntold = this.hasFailed ? 1 : 0;
    const requests = barriers.length + (this.isMidQuery ? 1 : 0);
    const problem = errorResponse('ERROR', this.status === 'I' ? QUERY_LOST : TRANSACTION_LOST);
    // A client that was told at the last reset, and never rolled back, would fail every later test.
    const isOver =
      this.lostTransaction?.isReported === true ||
      (barriers.length > 0 && endingOf(this.lastSql) !== undefined);
    if (isOver) this.status = 'I';
    if (this.status !== 'I') this.status = 'E';
    this.lostTransaction =
      this.status === 'E' ? { isReported: requests > firstUntold, commits: [] } : undefined;
    for (let index = 0; index < requests; index++) {
      if (index >= firstUntold) client.send(problem);
      if (index < barriers.length) client.send(readyForQuery(this.status));
    }
    this.isSkipping ||= this.isMidQuery;
    this.isMidQuery = this.hasFailed = this.isBusy = false;
    this.giveUp(pending);
    this.pending = [];
    this.statements.noteReset();
    this.held?.release();
    client.flush();
    // It will send nothing that could set off a login.
    if (this.state.isListening && !client.socket.destroyed) this.meanwhile(() => this.reconnect());
  }

  /** Logs in. Gives the server's greeting. `then` runs on the new connection, and again if that is lost. */
  private async connect(then?: (server: Peer) => Promise<void>): Promise<Buffer[]> {
    for (let tries = 1; ; tries++) {
      let server: Peer | undefined;
      try {
        server = new Peer(
          await dial(this.backend, this.client.socket instanceof TLSSocket),
          this.flush,
        );
        const greeting = await logIn(
          server,
          this.startup,
          async () => (this.password ??= await this.askForPassword()),
          this.backend.shared(ClientKeys),
        );
        await then?.(server);
        if (this.client.socket.destroyed) throw new Closed('the client has gone');
        const current = Buffer.from(
          greeting.find((each) => typeOf(each) === 'K')?.subarray(HEADER_BYTES) ?? [],
        );
        this.keys = { given: this.keys?.given ?? current, current };
        this.adopt(server);
        return greeting;
      } catch (error) {
        server?.socket.destroy();
        if (!(error instanceof Closed) || this.client.socket.destroyed || tries === LOGIN_TRIES)
          throw error;
      }
    }
  }

  private adopt(server: Peer): void {
    this.server = server;
    const ended = (): void => void this.serverEnded(server);
    if (server.socket.closed) ended();
    else server.socket.on('close', ended);
  }

  /** In the clear, on the loopback, because only the password itself allows a later login. */
  private async askForPassword(): Promise<string> {
    this.client.send(askForPassword()).flush();
    return stringsOf(await this.client.read(), 1)[0] ?? '';
  }

  private async reconnect(): Promise<void> {
    await this.connect(async (server) => {
      const { error, notifications } = await this.state.replay(
        server,
        parametersOf(this.startup).user,
      );
      // To go on without it could mean to go on with more rights, or in another schema.
      if (error !== undefined)
        throw new Error(`a setting of this session no longer applies (${error})`);
      this.client.send(...notifications);
      if (this.status === 'E')
        await ask(server, serialize.query('BEGIN; SELECT 1/0 AS "reset by Rewind"'));
    });
  }

  /** Runs the relay's own talk with the server, and then goes on with `held`, a message of the client's. */
  private meanwhile(work: () => Promise<void>, held?: Buffer): void {
    const { client } = this;
    client.listen();
    this.server?.listen();
    const goOn = (): void => {
      this.interlude = undefined;
      if (held) this.fromClient(held);
      this.server?.listen(this.fromServer);
      // What the server had sent may have begun another.
      if (!(this.interlude as unknown)) client.listen(this.fromClient);
    };
    this.interlude = work()
      .then(goOn)
      .catch((error: unknown) => {
        this.isFinal = true;
        this.server?.socket.destroy();
        client.send(error instanceof Refused ? error.response : explain(error as Error)).flush();
        client.socket.destroySoon();
      });
  }
}

function explain({ code, message: reason }: NodeJS.ErrnoException): Buffer {
  const message =
    code === 'ECONNREFUSED'
      ? 'the fork that this connection leads to has ended'
      : `Rewind’s relay could not log in to the fork: ${reason}`;
  return errorResponse('FATAL', { code: '08006', message });
}
