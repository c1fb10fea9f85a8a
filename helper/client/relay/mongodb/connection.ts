import { LOST } from '../backend';
import { Connection } from '../connection';
import type { Stream } from '../stream';
import { ChangeStreams } from './change-streams';
import { logInAgain, recoverLogin, type Login } from './login';
import { ask, Message, type Fields } from './wire';

const HELLO = /^(hello|ismaster)$/;
const INTERRUPTED = 11_601;
/** How a TLS handshake begins. As a length, it would be a first message of 64 KB or more. */
const TLS_START = /^16030[1-3]/;

export class MongoConnection extends Connection {
  /** What the server owes an answer to, in order. */
  private pending: Message[] = [];
  /** The first request, which tells the server who the client is. */
  private greeting?: Message;
  /** The messages of a login that is under way. */
  private exchange: Fields[] = [];
  private login?: Login;
  private readonly changeStreams = this.backend.shared(ChangeStreams);

  protected override async begin(): Promise<void> {
    this.isFinal = TLS_START.test((await this.client.peek(3)).toString('hex', 0, 3));
  }

  protected async fromClient(): Promise<void> {
    await this.client.peek();
    const request = this.isFinal ? undefined : await this.prepare(await Message.read(this.client));
    const raw = request?.raw ?? (await this.client.take());
    const server = await this.connect();
    if (request && !request.hasMoreToCome) this.pending.push(request);
    server.write(request && !this.isFinal ? this.changeStreams.aim(request).raw : raw);
    await server.drained();
  }

  private async prepare(request: Message): Promise<Message> {
    this.isFinal ||= !request.isKnown || /^(authenticate|logout)$/.test(request.command);
    if (this.isFinal) return request;
    if (!HELLO.test(request.command)) return this.changeStreams.hideTakenBack(request);
    // The relay has to read every message, and follows a login only in its own commands.
    return request.with({ compression: undefined, speculativeAuthenticate: undefined });
  }

  protected async fromServer(server: Stream): Promise<void> {
    await server.peek();
    const answer = this.isFinal ? undefined : await Message.read(server);
    const request = answer?.hasMoreToCome ? this.pending[0] : this.pending.shift();
    if (answer && request) await this.noteAnswer(request, answer);
    const shown = answer && HELLO.test(request?.command ?? '') ? this.asOwn(answer) : answer;
    this.client.write(shown?.raw ?? (await server.take()));
    await this.client.drained();
  }

  private async noteAnswer(request: Message, answer: Message): Promise<void> {
    const { command } = request;
    this.changeStreams.note(request, answer, this.login?.user);
    if (HELLO.test(command)) this.greeting ??= request;
    if (command === 'saslstart') this.exchange = [request.fields, answer.fields];
    if (command !== 'saslcontinue' || this.exchange.length === 0) return;
    const exchange = [...this.exchange.splice(0), request.fields];
    if (Number(answer.fields.ok) !== 1) return;
    this.login = await recoverLogin(this.backend, exchange);
    this.isFinal ||= !this.login;
  }

  /**
   * A replica set names its members by the parent's addresses, and a driver would go on to those.
   * It also judges a server by its history, which a reset takes back.
   */
  private asOwn(hello: Message): Message {
    const { me, primary } = hello.fields;
    const own = `127.0.0.1:${this.client.socket.localPort ?? ''}`;
    const hidden = ['topologyVersion', 'electionId', 'setVersion', 'passives', 'arbiters'];
    return hello.with({
      ...Object.fromEntries(hidden.map((name) => [name, undefined])),
      ...(me === undefined ? {} : { me: own, hosts: [own], primary: primary ? own : undefined }),
    });
  }

  protected afterCut(): boolean {
    const isRepeatable = (request: Message): boolean =>
      HELLO.test(request.command) || this.changeStreams.has(request);
    const lost = this.pending.findLastIndex((request) => !isRepeatable(request)) + 1;
    for (const { id } of this.pending.splice(0, lost))
      this.client.write(Message.of({ ok: 0, errmsg: LOST.query, code: INTERRUPTED }, id).raw);
    return this.pending.length > 0 || this.changeStreams.areAnyOpen;
  }

  protected async logIn(server: Stream): Promise<Stream> {
    if (this.greeting) await ask(server, this.greeting);
    if (this.login) await logInAgain(server, this.login);
    await this.changeStreams.reopen(server, this.login?.user);
    for (const request of this.pending) server.write(this.changeStreams.aim(request).raw);
    return server;
  }
}
