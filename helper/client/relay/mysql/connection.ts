import { once } from 'node:events';
import { LOST } from '../backend';
import { Connection } from '../connection';
import { Closed, type Stream } from '../stream';
import { logInAgain, watchLogin, type Login } from './login';
import {
  afterNumber,
  errorPacket,
  FIRST_BYTE,
  isEnd,
  isError,
  Packets,
  STATUS,
  statusOf,
} from './packets';
import { addSetting, isEssential, settingsIn, splitStatements } from './session-state';
import { withTypes, type Statement } from './statements';

const COMMAND = {
  ...{ quit: 1, use: 2, query: 3, fields: 4, statistics: 9, kill: 0x0c, ping: 0x0e },
  ...{ prepare: 0x16, execute: 0x17, longData: 0x18, close: 0x19, rewind: 0x1a, option: 0x1b },
  ...{ fetch: 0x1c, reset: 0x1f },
};
const { prepare, execute, longData, close, fetch } = COMMAND;
const ABOUT_A_STATEMENT = [execute, longData, close, COMMAND.rewind, fetch];

// Neither code makes a driver drop the connection, or try again and so write into the next test's data.
const INTERRUPTED = errorPacket(1317, '70100', LOST.query);
const TRANSACTION_LOST = errorPacket(1105, '25000', LOST.transaction);

/** It may change the session's role, and the server would not say so. */
const RUNS_CODE = /(^|;|\*\/)\s*(call|execute)\s/i;
const ANY_ROLE = 'SELECT 1 FROM information_schema.applicable_roles LIMIT 1';

const query = (sql: string): Buffer =>
  Buffer.concat([Buffer.from([COMMAND.query]), Buffer.from(sql, 'latin1')]);

const quoted = (name: string): string => `\`${name.replaceAll('`', '``')}\``;

/** A client sends one command and reads its answer, so one loop does both. */
export class MysqlConnection extends Connection {
  /** It has a cursor or a lost transaction, or has run code that may have changed its settings. */
  isBusy = false;
  private readonly near = new Packets(this.client);
  private login?: Login;
  /** The relay no longer reads what passes. */
  private isOpaque = false;
  /** The statements that make the session what it is. */
  private readonly state = new Set<string>();
  /** By the ids that the client was given. */
  private readonly statements = new Map<number, Statement>();
  private lastId = 0;
  private status = STATUS.autocommit;
  private hasWritten = false;
  /** Whether its user may take any. It is asked when that first matters. */
  private hasRoles?: boolean;
  private hasLostTransaction = false;

  protected override async begin(): Promise<void> {
    await this.connect();
  }

  protected async logIn(stream: Stream): Promise<Stream> {
    const server = new Packets(stream);
    if (!this.login) {
      if (this.near.sequence > 0) throw new Error('the client’s own login was cut short');
      this.login = await watchLogin(this.near, server, this.backend).finally(
        () => (this.client = this.near.stream),
      );
      this.isFinal = !this.login?.credential;
      this.isOpaque = !this.login;
      if (this.isOpaque) void this.passAnswers(server.stream);
      return server.stream;
    }
    await logInAgain(server, this.login);
    for (const statement of this.state) {
      server.begin(query(statement));
      // To go on without it could mean to go on with more rights, or in another database.
      if (isError(await server.read()) && isEssential(statement))
        throw new Error('a setting no longer applies');
    }
    return server.stream;
  }

  /** Answers are read along with their commands, so this only waits for the end. */
  protected async fromServer({ socket }: Stream): Promise<void> {
    if (!socket.closed) await once(socket, 'close').catch(() => undefined);
    throw new Closed('the connection has ended');
  }

  protected afterCut(): boolean {
    // Without autocommit a mere read opens one, and the next statement simply opens another.
    const isExplicit = (this.status & STATUS.autocommit) !== 0;
    const isOpen = (this.status & STATUS.inTransaction) !== 0;
    this.hasLostTransaction = isOpen && (isExplicit || this.hasWritten);
    this.status &= ~STATUS.inTransaction;
    this.hasWritten = this.isBusy = false;
    for (const statement of this.statements.values()) statement.serverId = undefined;
    return false;
  }

  protected async fromClient(): Promise<void> {
    const { near } = this;
    if (this.isOpaque) {
      const data = await this.client.take();
      (await this.connect()).write(data);
      return;
    }
    const request = await near.read();
    const [command = 0] = request;
    const sql = command === COMMAND.query ? request.toString('latin1', 1) : '';
    // First, so that the next reset cuts this connection, and ends a transaction that was never given up.
    const server = new Packets(await this.connect());
    if (command === COMMAND.reset) this.hasLostTransaction = false;
    if (this.hasLostTransaction && [COMMAND.query, execute].includes(command)) {
      // All that follows would be committed by itself, until the client gives the transaction up.
      const [first = ''] = splitStatements(sql);
      this.hasLostTransaction = !/^(rollback(\s+work)?$|commit|begin|start\s+transaction)/i.test(
        first,
      );
      if (this.hasLostTransaction || /^commit/i.test(first)) {
        this.isBusy = true;
        near.write(TRANSACTION_LOST);
        return;
      }
    }
    if (command === COMMAND.quit || !Object.values(COMMAND).includes(command)) {
      this.isFinal = this.isOpaque = true;
      server.begin(request);
      void this.passAnswers(server.stream);
      return;
    }
    await this.run(server, request, sql).catch(async (error: unknown) => {
      if (!(error instanceof Closed)) throw error;
      await this.lost;
      near.write(INTERRUPTED);
    });
  }

  private async passAnswers(server: Stream): Promise<void> {
    for (let data; (data = await server.take().catch(() => undefined));) {
      this.client.write(data);
      await this.client.drained();
    }
  }

  private async run(server: Packets, request: Buffer, sql: string): Promise<void> {
    const { near, state, statements } = this;
    const [command = 0] = request;
    const isAboutStatement = ABOUT_A_STATEMENT.includes(command);
    const statement = isAboutStatement ? statements.get(request.readUInt32LE(1)) : undefined;
    const isAnswered = command !== close && command !== longData;
    if (command === close) statements.delete(request.readUInt32LE(1));
    else if (statement && statement.serverId === undefined) {
      const [answer] = await prepareOn(server, statement.request);
      if (isError(answer)) {
        if (isAnswered) near.write(answer);
        return;
      }
      statement.serverId = answer.readUInt32LE(1);
    }
    if (isAboutStatement) request.writeUInt32LE(statement?.serverId ?? 0, 1);
    if (command === prepare) {
      const answers = await prepareOn(server, request);
      if (!isError(answers[0])) this.notePrepared(request, answers[0]);
      for (const answer of answers) near.write(answer);
      return;
    }
    const text = statement ? statement.request.toString('latin1', 1) : sql;
    if (RUNS_CODE.test(text) && isAnswered) {
      this.isBusy = true;
      this.hasRoles ??= (await firstValue(server, ANY_ROLE)) !== undefined;
    }
    server.begin(statement && command === execute ? withTypes(request, statement) : request);
    if (!isAnswered) return;
    if (command === COMMAND.statistics) near.write(await server.read());
    else if (command === fetch || command === COMMAND.fields)
      near.write(await this.passRows(server));
    else {
      const { succeeded, last } = await this.passResults(server);
      const failed = isError(last);
      const settings = settingsIn(text);
      if (this.hasRoles && RUNS_CODE.test(text)) await this.noteRole(server);
      // Only now, or the test could end, and a reset begin, while the role is not known.
      near.write(last);
      if (command === COMMAND.use) settings.push(`USE ${quoted(request.toString('latin1', 1))}`);
      // It is not known which of them ran, or what their parameters were.
      const isUnknown = failed ? succeeded > 0 : Boolean(statement?.parameters);
      this.isFinal ||= isUnknown && settings.some(isEssential);
      if (failed || isUnknown) return;
      for (const setting of settings) addSetting(state, setting);
      if (command === COMMAND.reset) {
        for (const each of state) if (!/^use\b/i.test(each)) state.delete(each);
        statements.clear();
      }
    }
  }

  /** Puts the client's id into `answer`. */
  private notePrepared(request: Buffer, answer: Buffer): void {
    const [serverId, parameters] = [answer.readUInt32LE(1), answer.readUInt16LE(7)];
    this.statements.set(++this.lastId, { request, serverId, parameters });
    answer.writeUInt32LE(this.lastId, 1);
  }

  private async noteRole(server: Packets): Promise<void> {
    // Until the server has answered, a reset must not let the session go on.
    const { isFinal } = this;
    this.isFinal = true;
    const role = (await firstValue(server, "SELECT coalesce(current_role(), 'NONE')")) ?? 'NONE';
    // MySQL quotes the names, and MariaDB does not.
    addSetting(this.state, `SET ROLE ${/^`|^NONE$/.test(role) ? role : quoted(role)}`);
    this.isFinal = isFinal;
  }

  /** Passes all but the `last` packet. */
  private async passResults(server: Packets): Promise<{ succeeded: number; last: Buffer }> {
    const { near } = this;
    for (let succeeded = 0; ; succeeded++) {
      let last = await server.read();
      if (last[0] === FIRST_BYTE.localFile) {
        near.write(last);
        for (let size = 1; size > 0;) {
          const piece = await near.read();
          server.write(piece);
          size = piece.length;
          await server.stream.drained();
        }
        last = await server.read();
      }
      if (last[0] !== FIRST_BYTE.ok && !isError(last) && !isEnd(last)) {
        // All columns at once: among them, a driver would not take an error.
        const columns = [last, ...(await readUntilEnd(server))];
        last = columns.pop() ?? last;
        for (const packet of columns) near.write(packet);
        if (isEnd(last) && !(statusOf(last) & STATUS.hasCursor)) {
          near.write(last);
          last = await this.passRows(server);
        }
      }
      if (isError(last)) return { succeeded, last };
      this.status = statusOf(last);
      this.isBusy ||= (this.status & STATUS.hasCursor) !== 0;
      const hasChangedRows = last[0] === FIRST_BYTE.ok && last[1] !== 0;
      this.hasWritten =
        (this.hasWritten || hasChangedRows) && (this.status & STATUS.inTransaction) !== 0;
      if (!(this.status & STATUS.moreResults)) return { succeeded: succeeded + 1, last };
      near.write(last);
    }
  }

  /** Gives the packet that ends them, and does not pass it. */
  private async passRows(server: Packets): Promise<Buffer> {
    for (;;) {
      const packet = await server.read();
      if (isEnd(packet) || isError(packet)) return packet;
      this.near.write(packet);
      await this.client.drained();
    }
  }
}

async function readUntilEnd(server: Packets): Promise<Buffer[]> {
  const packets: Buffer[] = [];
  for (;;) {
    const packet = await server.read();
    packets.push(packet);
    if (isEnd(packet) || isError(packet)) return packets;
  }
}

/** A query of the relay's own. Undefined if it fails, or has no row. */
async function firstValue(server: Packets, sql: string): Promise<string | undefined> {
  server.begin(query(sql));
  if ((await readUntilEnd(server)).some(isError)) return undefined;
  const [row] = (await readUntilEnd(server)).slice(0, -1);
  return row?.toString('latin1', afterNumber(row, 0));
}

async function prepareOn(server: Packets, request: Buffer): Promise<[Buffer, ...Buffer[]]> {
  server.begin(request);
  const answers: [Buffer, ...Buffer[]] = [await server.read()];
  if (isError(answers[0])) return answers;
  // The counts of its parameters and of its columns.
  for (const at of [7, 5])
    if (answers[0].readUInt16LE(at) > 0) answers.push(...(await readUntilEnd(server)));
  return answers;
}
