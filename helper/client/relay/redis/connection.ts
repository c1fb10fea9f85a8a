import { command } from '../../../protocol/resp';
import { LOST } from '../backend';
import { Connection } from '../connection';
import type { Stream } from '../stream';
import { isError, readMessage, type Message } from './resp';

const SETS_STATE = /^(hello|auth|select|readonly|client (setname|setinfo|no-evict|no-touch))$/;
/** After these the server's answers cannot be followed, or the client relies on its memory. */
const CANNOT_RESUME = /^(monitor|p?sync|quit|client (reply|tracking))$/;
/** They wait for data, or change none. So they can be sent again, to the new server. */
const REPEATABLE = /^(ping|b[lr]pop|brpoplpush|blmove|b[lz]mpop|bzpop(min|max)|xread(group)?)$/;
const SUBSCRIPTION = /^([ps]?)(un)?subscribe$/;
const PUBLISHED = /^[ps]?message$/;
const MOST_SCRIPTS = 500;
/** No server knows it, so it makes the EXEC of its transaction fail. */
const SPOILER = command(['reset-by-rewind']);

interface Request {
  message: Message;
  name: string;
  /** How many confirmations a subscription has yet to get. */
  left: number;
  isRepeatable: boolean;
}

export class RedisConnection extends Connection {
  /** What the server owes an answer to, in order. Undefined is a request of the relay's own. */
  private pending: (Request | undefined)[] = [];
  /** In the order in which they were last given. */
  private readonly settings = new Map<string, Buffer>();
  /** By the letter before "subscribe". */
  private readonly channels = new Map(['', 'p', 's'].map((kind) => [kind, new Set<string>()]));
  /** Drivers remember that a connection has these, and send only their digests. */
  private readonly scripts = new Set<string>();
  private transaction: 'none' | 'watching' | 'spoiled' | 'open' = 'none';

  /** Redis 7.0 does not say which clients watch keys. */
  get isBusy(): boolean {
    return this.transaction === 'watching';
  }

  protected async fromClient(): Promise<void> {
    const { client } = this;
    // TLS, or a person's typing.
    this.isFinal ||= (await client.peek()).toString('latin1', 0, 1) !== '*';
    const message = this.isFinal ? undefined : await readMessage(client);
    const raw = message?.raw ?? (await client.take());
    const server = await this.connect();
    server.write(raw);
    if (message) this.noteRequest(message, server);
    await server.drained();
  }

  private noteRequest(message: Message, server: Stream): void {
    const [first = '', second = '', third] = message.words;
    const hasTwoWords = /^(client|script)$/i.test(first);
    const name = (hasTwoWords ? `${first} ${second}` : first).toLowerCase();
    const { transaction } = this;
    const isRepeatable = REPEATABLE.test(name) && transaction !== 'open';
    this.pending.push({ message, name, left: message.words.length - 1, isRepeatable });
    this.isFinal ||= CANNOT_RESUME.test(name);
    const script = name === 'script load' ? third : /^eval(_ro)?$/.test(name) && second;
    if (script && this.scripts.size < MOST_SCRIPTS) this.scripts.add(script);
    if (name === 'script flush') this.scripts.clear();
    if (name === 'multi' && transaction === 'spoiled') {
      server.write(SPOILER);
      this.pending.push(undefined);
    }
    if (name === 'multi') this.transaction = 'open';
    else if (name === 'watch' && transaction !== 'open') this.transaction = 'watching';
    else if (/^(exec|discard|reset)$/.test(name) || (name === 'unwatch' && transaction !== 'open'))
      this.transaction = 'none';
  }

  protected async fromServer(server: Stream): Promise<void> {
    await server.peek();
    const message = this.isFinal ? undefined : await readMessage(server);
    if (!message) this.client.write(await server.take());
    else if (this.noteAnswer(message)) this.client.write(message.raw);
    await this.client.drained();
  }

  /** False if it is not for the client. */
  private noteAnswer(message: Message): boolean {
    const { pending, settings, channels } = this;
    const [request] = pending;
    const [first = '', channel] = message.words;
    const [, kind = '', isEnd] = SUBSCRIPTION.exec(request?.name ?? '') ?? [];
    if (request && first === request.name && SUBSCRIPTION.test(first)) {
      const own = channels.get(kind);
      if (channel !== undefined) own?.[isEnd ? 'delete' : 'add'](channel);
      // Without arguments, it ends them all.
      if (request.left === 0 ? own?.size === 0 : --request.left === 0) pending.shift();
      return true;
    }
    if (message.type === '>' || (this.isSubscribed && PUBLISHED.test(first))) return true;
    if (pending.length === 0) return true;
    pending.shift();
    if (!request) return false;
    if (isError(message)) return true;
    if (request.name === 'reset') for (const each of [settings, ...channels.values()]) each.clear();
    if (SETS_STATE.test(request.name)) {
      // Each HELLO may give something else, such as the login.
      const key = request.name === 'hello' ? request.message.words.join() : request.name;
      settings.delete(key);
      settings.set(key, request.message.raw);
    }
    return true;
  }

  private get isSubscribed(): boolean {
    return [...this.channels.values()].some(({ size }) => size > 0);
  }

  protected afterCut(): boolean {
    const requests = this.pending.filter((each) => each !== undefined);
    // Answers keep their order, so only the last ones can wait for the new server.
    const lost = requests.findLastIndex(({ isRepeatable }) => !isRepeatable) + 1;
    this.client.write(Buffer.from(`-ERR ${LOST.query}\r\n`.repeat(lost)));
    this.pending = requests.slice(lost);
    if (this.transaction === 'watching') this.transaction = 'spoiled';
    return this.pending.length > 0 || this.isSubscribed;
  }

  protected async logIn(server: Stream): Promise<Stream> {
    const ask = async (request: Buffer): Promise<Message> => {
      server.write(request);
      for (;;) {
        const answer = await readMessage(server);
        if (!PUBLISHED.test(answer.words[0] ?? '')) return answer;
        this.client.write(answer.raw);
      }
    };
    const require = async (request: Buffer): Promise<void> => {
      // To go on without it could mean to go on with more rights, or in another database.
      if (isError(await ask(request))) throw new Error('a setting no longer applies');
    };
    const logins = [...this.settings].filter(([name]) => /^auth$|^hello.*,auth,/i.test(name));
    for (const [, request] of [...logins.slice(-1), ...this.settings]) await require(request);
    for (const script of this.scripts) await ask(command(['script', 'load', script]));
    for (const [kind, names] of this.channels)
      for (const name of names) await require(command([`${kind}subscribe`, name]));
    if (this.transaction === 'open')
      for (const each of [command(['multi']), SPOILER]) await ask(each);
    for (const request of this.pending) if (request) server.write(request.message.raw);
    return server;
  }
}
