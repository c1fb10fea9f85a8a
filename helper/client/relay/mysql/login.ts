// A client's own login, which the relay watches, and the later ones that it makes for that client.
import { once } from 'node:events';
import { connect as startTls, TLSSocket } from 'node:tls';
import type { Backend } from '../backend';
import { Stream } from '../stream';
import { afterNumber, FIRST_BYTE, isError, type Packets } from './packets';
import {
  answerTo,
  askForPassword,
  IS_CACHED,
  NATIVE,
  NEEDS_PASSWORD,
  recognise,
  sendPassword,
  SHA2,
  type Credential,
  type Proof,
} from './passwords';
import { ProjectPasswords } from './project-passwords';

const CAN = { database: 8, tls: 0x800, plugins: 0x8_00_00, longAnswer: 0x20_00_00 };
/** Compression, and what changes the layout of queries and results. Neither side is offered these. */
const WITHHELD = 0x20 | 0x1_00_00_00 | 0x2_00_00_00 | 0x4_00_00_00 | 0x8_00_00_00;
/** A client's flags and limits, which are all of its request for TLS. */
const HEAD_BYTES = 32;
const SCRAMBLE_BYTES = 20;

/** A client's reply to the greeting, around its proof. */
export interface Login {
  head: Buffer;
  user: Buffer;
  database: Buffer;
  attributes: Buffer;
  /** Missing if the relay could not learn it. */
  credential?: Credential;
}

const stringAt = (payload: Buffer, at: number): Buffer =>
  payload.subarray(at, payload.indexOf(0, at) + 1 || undefined);
const textOf = (string: Buffer): string => string.toString().replace(/\0$/, '');
const isSecure = ({ head }: Login): boolean => (head.readUInt32LE() & CAN.tls) !== 0;

/** Gives it as the client is to see it. */
async function readGreeting(server: Packets): Promise<{ greeting: Buffer; scramble: Buffer }> {
  const greeting = await server.read();
  if (isError(greeting)) return { greeting, scramble: Buffer.alloc(0) };
  const at = greeting.indexOf(0, 1) + 5;
  greeting.writeUInt16LE(greeting.readUInt16LE(at + 9) & ~WITHHELD, at + 9);
  greeting.writeUInt16LE(greeting.readUInt16LE(at + 14) & ~(WITHHELD >> 16), at + 14);
  // MariaDB's own flags.
  greeting.fill(0, at + 23, at + 27);
  const parts = [greeting.subarray(at, at + 8), greeting.subarray(at + 27, at + 39)];
  return { greeting, scramble: Buffer.concat(parts) };
}

function parseHandshake(reply: Buffer): Login & Omit<Proof, 'scramble'> {
  const flags = (reply.readUInt32LE() & ~WITHHELD) >>> 0;
  reply.writeUInt32LE(flags);
  reply.fill(0, HEAD_BYTES - 4, HEAD_BYTES);
  const user = stringAt(reply, HEAD_BYTES);
  let at = HEAD_BYTES + user.length;
  const from = flags & CAN.longAnswer ? afterNumber(reply, at) : at + 1;
  const size = from === at + 1 ? reply.readUInt8(at) : reply.readUInt16LE(at + 1);
  const answer = reply.subarray(from, (at = from + size));
  const database = flags & CAN.database ? stringAt(reply, at) : Buffer.alloc(0);
  const plugin = flags & CAN.plugins ? stringAt(reply, at + database.length) : Buffer.alloc(0);
  const attributes = reply.subarray(at + database.length + plugin.length);
  const head = reply.subarray(0, HEAD_BYTES);
  return { head, user, answer, database, plugin: textOf(plugin) || NATIVE, attributes };
}

function parseSwitch(request: Buffer): Omit<Proof, 'answer'> {
  const plugin = stringAt(request, 1);
  const scramble = request.subarray(1 + plugin.length).subarray(0, SCRAMBLE_BYTES);
  return { plugin: textOf(plugin), scramble };
}

async function secure(server: Packets, head: Buffer): Promise<void> {
  server.write(head);
  const socket = server.stream.release();
  socket.uncork();
  // The certificate is the parent's, and says nothing about this address.
  server.stream = new Stream(startTls({ socket, rejectUnauthorized: false }));
  await Promise.race(['secureConnect', 'close'].map((name) => once(server.stream.socket, name)));
}

/** Undefined if the two now speak TLS with each other, which the relay cannot read. */
export async function watchLogin(
  client: Packets,
  server: Packets,
  backend: Backend,
): Promise<Login | undefined> {
  const { greeting, scramble } = await readGreeting(server);
  client.write(greeting);
  let reply = await client.read();
  if (reply.readUInt32LE() & CAN.tls) {
    const certificate = await backend.certificate();
    if (!certificate) {
      server.write(reply);
      return undefined;
    }
    const options = { isServer: true, ...certificate };
    client.stream = new Stream(new TLSSocket(client.stream.release(), options));
    reply = await client.read();
  }
  const { answer, plugin, ...handshake } = parseHandshake(reply);
  const user = textOf(handshake.user);
  if (isSecure(handshake)) await secure(server, handshake.head);
  server.write(reply);

  let proof: Proof = { plugin, scramble, answer };
  let credential: Credential | undefined;
  for (;;) {
    const said = await server.read();
    const isSha2 = (step: number): boolean =>
      proof.plugin === SHA2 && said[0] === FIRST_BYTE.more && said[1] === step;
    if (isSha2(NEEDS_PASSWORD)) {
      // The parent's cache is warm, and a client may refuse to give more than it would there.
      credential = await recognise(backend, user, proof);
      if (credential) client.write(Buffer.from([FIRST_BYTE.more, IS_CACHED]));
      const given = credential
        ? { password: credential.secret }
        : await askForPassword(client, proof.scramble, isSecure(handshake));
      if ('sealed' in given) server.write(given.sealed);
      else {
        credential = { plugin: SHA2, secret: given.password };
        await sendPassword(server, given.password, proof.scramble, isSecure(handshake));
      }
      continue;
    }
    if (said[0] === FIRST_BYTE.ok) {
      credential ??= await recognise(backend, user, proof);
      if (credential?.plugin === SHA2)
        backend.shared(ProjectPasswords).learnt.add(credential.secret.toString());
    }
    client.write(said);
    if (said[0] === FIRST_BYTE.ok) return { ...handshake, credential };
    if (isError(said)) throw new Error('the server refused');
    if (isSha2(IS_CACHED)) continue;
    const next = await client.read();
    if (said[0] === FIRST_BYTE.end) proof = { ...parseSwitch(said), answer: next };
    server.write(next);
  }
}

export async function logInAgain(server: Packets, login: Login): Promise<void> {
  const { head, user, database, attributes, credential } = login;
  if (!credential) throw new Error('the password is not known');
  let { scramble } = await readGreeting(server);
  if (isSecure(login)) await secure(server, head);
  const answer = answerTo(scramble, credential);
  const plugin = Buffer.from(head.readUInt32LE() & CAN.plugins ? `${credential.plugin}\0` : '');
  const size = Buffer.from([answer.length]);
  server.write(Buffer.concat([head, user, size, answer, database, plugin, attributes]));
  for (let said; (said = await server.read())[0] !== FIRST_BYTE.ok;) {
    if (isError(said)) throw new Error('the server refused');
    if (said[0] === FIRST_BYTE.end) {
      ({ scramble } = parseSwitch(said));
      server.write(answerTo(scramble, credential));
    } else if (said[1] === NEEDS_PASSWORD)
      await sendPassword(server, credential.secret, scramble, isSecure(login));
  }
}
