// Logging in to the server on a client's behalf.
import { createHash } from 'node:crypto';
import type { Socket } from 'node:net';
import { connect as startTls } from 'node:tls';
import { serialize } from 'pg-protocol/dist/serializer';
import { attribute, beginScram, clientKeyOf } from '../../../protocol/scram';
import type { Backend } from '../backend';
import { Closed } from '../stream';
import type { Peer } from './peer';
import { HEADER_BYTES, ProtocolError, typeOf } from './wire';

/** The server said no, with this message. */
export class Refused extends Error {
  constructor(readonly response: Buffer) {
    super('the server refused');
  }
}

const REQUESTS = { ok: 0, password: 3, md5: 5, sasl: 10, saslContinue: 11, saslFinal: 12 };

const SCRAM = 'SCRAM-SHA-256';

const md5 = (...parts: (string | Buffer)[]): string =>
  parts.reduce((hash, part) => hash.update(part), createHash('md5')).digest('hex');

/** Deriving a key is most of a login's cost, and every connection logs in again after a reset. */
export class ClientKeys {
  private readonly known = new Map<string, Promise<Buffer>>();

  of(password: string, challenge: string): Promise<Buffer> {
    const name = [attribute(challenge, 's'), attribute(challenge, 'i'), password].join();
    const key = this.known.get(name) ?? clientKeyOf('sha256', password, challenge);
    this.known.set(name, key);
    return key;
  }
}

export async function dial(backend: Backend, wantsTls = false): Promise<Socket> {
  const socket = await backend.dial();
  if (!wantsTls && !(await backend.find()).tls) return socket;
  socket.write(serialize.requestSsl());
  await unlessCut(socket, 'data');
  // The certificate is the parent's, and says nothing about this address.
  const secure = startTls({ socket, rejectUnauthorized: false });
  await unlessCut(secure, 'secureConnect');
  return secure;
}

/** Waits for an event. Throws `Closed` if the connection ends first, as it does at a reset. */
function unlessCut(socket: Socket, event: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const cut = (): void => reject(new Closed('the connection has ended'));
    socket.once(event, () => resolve()).once('close', cut);
    socket.once('error', (error: NodeJS.ErrnoException) =>
      error.code === 'ECONNRESET' || error.code === 'EPIPE' ? cut() : reject(error),
    );
  });
}

/** The pairs of strings after its length and version. */
export function parametersOf(startup: Buffer): Partial<Record<string, string>> {
  const words = startup.toString('utf8', 8).split('\0');
  return Object.fromEntries(
    words.flatMap((word, index) => (index % 2 === 0 && word ? [[word, words[index + 1]]] : [])),
  );
}

/** Gives what the server says to a client that it has let in, up to its first ReadyForQuery. */
export async function logIn(
  server: Peer,
  startup: Buffer,
  password: () => Promise<string>,
  keys: ClientKeys,
): Promise<Buffer[]> {
  const greeting: Buffer[] = [];
  const scram = beginScram('sha256', '');
  const answer = async (request: number, body: Buffer): Promise<Buffer | undefined> => {
    if (request === REQUESTS.password) return serialize.password(await password());
    if (request === REQUESTS.md5)
      return serialize.password(
        `md5${md5(md5(await password(), parametersOf(startup).user ?? ''), body)}`,
      );
    const text = body.toString();
    if (request === REQUESTS.sasl && text.split('\0').includes(SCRAM))
      return serialize.sendSASLInitialResponseMessage(SCRAM, scram.first);
    if (request === REQUESTS.saslContinue)
      return serialize.sendSCRAMClientFinalMessage(
        scram.prove(text, await keys.of(await password(), text)),
      );
    if (request !== REQUESTS.saslFinal)
      throw new ProtocolError('the server asks for another kind of login than a password');
    return undefined;
  };

  server.framer.isTrusted = true;
  server.send(startup).flush();
  for (;;) {
    const message = await server.read();
    const type = typeOf(message);
    if (type === 'E') throw new Refused(message);
    const request = type === 'R' ? message.readInt32BE(HEADER_BYTES) : REQUESTS.ok;
    if (request === REQUESTS.ok) greeting.push(message);
    else {
      const reply = await answer(request, message.subarray(HEADER_BYTES + 4));
      if (reply) server.send(reply).flush();
    }
    if (type === 'Z') return greeting;
  }
}
