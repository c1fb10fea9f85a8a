// MySQL's two usual ways to prove a password. Neither lets a proof be used twice, so the relay has
// to learn what is behind one.
import {
  createHash,
  generateKeyPairSync,
  privateDecrypt,
  publicEncrypt,
  type KeyPairKeyObjectResult,
} from 'node:crypto';
import { xor } from '../../../protocol/bytes';
import type { Backend } from '../backend';
import { FIRST_BYTE, type Packets } from './packets';
import { ProjectPasswords } from './project-passwords';

export const [NATIVE, SHA2] = ['mysql_native_password', 'caching_sha2_password'];
/** What follows `FIRST_BYTE.more` under SHA2, and how a client asks for the server's key. */
export const [SEND_KEY, IS_CACHED, NEEDS_PASSWORD] = [2, 3, 4];

export interface Proof {
  plugin: string;
  scramble: Buffer;
  answer: Buffer;
}

/** Under NATIVE, the digest of the password is as good as the password. */
export interface Credential {
  plugin: string;
  secret: Buffer;
}

const digest = (hash: string, ...pieces: Buffer[]): Buffer =>
  createHash(hash).update(Buffer.concat(pieces)).digest();

export function answerTo(scramble: Buffer, { plugin, secret }: Credential): Buffer {
  if (secret.length === 0) return secret;
  if (plugin === NATIVE) return xor(secret, digest('sha1', scramble, digest('sha1', secret)));
  const once = digest('sha256', secret);
  return xor(once, digest('sha256', digest('sha256', once), scramble));
}

/** From what the server has stored, or among the passwords that its container and the project have. */
export async function recognise(
  backend: Backend,
  user: string,
  { plugin, scramble, answer }: Proof,
): Promise<Credential | undefined> {
  if (plugin !== NATIVE && plugin !== SHA2) return undefined;
  if (answer.length <= 1) return { plugin, secret: Buffer.alloc(0) };
  const among = (secrets: Buffer[]): Credential | undefined =>
    secrets
      .map((secret) => ({ plugin, secret }))
      .find((credential) => answerTo(scramble, credential).equals(answer));
  const amongPasswords = (passwords: Iterable<string>): Credential | undefined =>
    among(
      [...passwords]
        .map((each) => Buffer.from(each))
        .map((each) => (plugin === NATIVE ? digest('sha1', each) : each)),
    );
  const behind = (verifier: string): Buffer =>
    xor(answer, digest('sha1', scramble, Buffer.from(verifier, 'hex')));
  const project = backend.shared(ProjectPasswords);
  return (
    amongPasswords(project.learnt) ??
    (await backend.withSecretsOf(
      user,
      ({ passwords, verifiers }) => amongPasswords(passwords) ?? among(verifiers.map(behind)),
    )) ??
    amongPasswords(project.inVariables()) ??
    amongPasswords(await project.inFiles())
  );
}

let ownKeys: KeyPairKeyObjectResult | undefined;

/** As the server would ask. A client that has the server's own key gives a `sealed` one. */
export async function askForPassword(
  client: Packets,
  scramble: Buffer,
  isSecure: boolean,
): Promise<{ password: Buffer } | { sealed: Buffer }> {
  client.write(Buffer.from([FIRST_BYTE.more, NEEDS_PASSWORD]));
  const answer = await client.read();
  if (isSecure) return { password: answer.subarray(0, -1) };
  if (!answer.equals(Buffer.from([SEND_KEY]))) return { sealed: answer };
  const { publicKey, privateKey } = (ownKeys ??= generateKeyPairSync('rsa', {
    modulusLength: 2048,
  }));
  const pem = publicKey.export({ type: 'spki', format: 'pem' });
  client.write(Buffer.concat([Buffer.from([FIRST_BYTE.more]), Buffer.from(pem)]));
  return {
    password: xor(privateDecrypt(privateKey, await client.read()), scramble).subarray(0, -1),
  };
}

/** For a server that has just started, and has no login of this user in its cache. */
export async function sendPassword(
  server: Packets,
  password: Buffer,
  scramble: Buffer,
  isSecure: boolean,
): Promise<void> {
  const ended = Buffer.concat([password, Buffer.alloc(1)]);
  if (isSecure) {
    server.write(ended);
    return;
  }
  server.write(Buffer.from([SEND_KEY]));
  server.write(publicEncrypt((await server.read()).subarray(1), xor(ended, scramble)));
}
