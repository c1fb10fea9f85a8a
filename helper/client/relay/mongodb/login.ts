// Logging in again on a client's behalf. SCRAM never sends the password, but a client's proof and
// the server's stored key together give the client's key, which is all that a login needs.
import { createHash, createHmac } from 'node:crypto';
import { Binary } from 'bson';
import { xor } from '../../../protocol/bytes';
import { attribute, beginScram } from '../../../protocol/scram';
import type { Backend } from '../backend';
import type { Stream } from '../stream';
import { ask, Message, type Fields } from './wire';

export interface Login {
  database: unknown;
  mechanism: string;
  /** As SCRAM escapes it. */
  user: string;
  clientKey: Buffer;
}

const HASHES: Partial<Record<string, string>> = {
  'SCRAM-SHA-1': 'sha1',
  'SCRAM-SHA-256': 'sha256',
};

const textOf = ({ payload }: Fields): string => (payload as Binary).toString('utf8');

/** `exchange` is the client's first message, the server's answer, and the client's proof. */
export async function recoverLogin(
  backend: Backend,
  exchange: Fields[],
): Promise<Login | undefined> {
  const [{ mechanism, $db: database } = {}] = exchange;
  const hash = HASHES[String(mechanism)];
  if (!hash) return undefined;
  const [first = '', challenge = '', final = ''] = exchange.map(textOf);
  const signed = [first.replace(/^[^,]*,[^,]*,/, ''), challenge, final.replace(/,p=.*/, '')].join();
  const user = attribute(first, 'n');
  const name = user.replaceAll('=2C', ',').replaceAll('=3D', '=');
  const clientKey = await backend.withSecretsOf(name, ({ verifiers }) =>
    verifiers
      .flatMap((stored) => {
        const signature = createHmac(hash, Buffer.from(stored, 'hex')).update(signed).digest();
        const key = xor(Buffer.from(attribute(final, 'p'), 'base64'), signature);
        return createHash(hash).update(key).digest('hex') === stored ? [key] : [];
      })
      .at(0),
  );
  return clientKey && { database, mechanism: String(mechanism), user, clientKey };
}

export async function logInAgain(server: Stream, login: Login): Promise<void> {
  const { database: $db, mechanism, user, clientKey } = login;
  const say = (fields: Fields, text: string): Promise<Fields> =>
    ask(server, Message.of({ ...fields, payload: new Binary(Buffer.from(text)), $db }));
  const scram = beginScram(HASHES[mechanism] ?? '', user);
  const challenge = await say({ saslStart: 1, mechanism }, scram.first);
  const next = { saslContinue: 1, conversationId: challenge.conversationId };
  const { done } = await say(next, scram.prove(textOf(challenge), clientKey));
  if (!done) await say(next, '');
}
