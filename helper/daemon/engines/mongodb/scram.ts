import { createHash, createHmac, pbkdf2, randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import type { Binary } from 'bson';
import type { Login } from './client';
import type { Wire } from './wire';

/** The server chooses the number, and is not trusted. Its default is 15,000. */
const MAX_ITERATIONS = 1_000_000;

export async function logIn(wire: Wire, { auth, authSource = 'admin' }: Login): Promise<void> {
  if (!auth) return;
  const { username = '', password = '' } = auth;
  const { saslSupportedMechs } = await wire.run<{ saslSupportedMechs?: string[] }>('admin', {
    isMaster: 1,
    saslSupportedMechs: `${authSource}.${username}`,
  });
  // The older mechanism takes any password as it is.
  const [mechanism, hash, bytes, secret] = saslSupportedMechs?.includes('SCRAM-SHA-1')
    ? [
        'SCRAM-SHA-1',
        'sha1',
        20,
        createHash('md5').update(`${username}:mongo:${password}`).digest('hex'),
      ]
    : ['SCRAM-SHA-256', 'sha256', 32, password.normalize('NFKC')];
  const first = `n=${username.replaceAll('=', '=3D').replaceAll(',', '=2C')},r=${randomUUID()}`;
  const { conversationId, payload } = await wire.run<{ conversationId: number; payload: Binary }>(
    authSource,
    {
      saslStart: 1,
      mechanism,
      payload: Buffer.from(`n,,${first}`),
      options: { skipEmptyExchange: true },
    },
  );
  const challenge = payload.toString('utf8');
  const [, nonce = '', salt = '', count] = /^r=([^,]*),s=([^,]*),i=(\d+)/.exec(challenge) ?? [];
  const iterations = Math.min(Number(count), MAX_ITERATIONS);
  const salted = await promisify(pbkdf2)(
    secret,
    Buffer.from(salt, 'base64'),
    iterations,
    bytes,
    hash,
  );
  const key = createHmac(hash, salted).update('Client Key').digest();
  const final = `c=biws,r=${nonce}`;
  const signature = createHmac(hash, createHash(hash).update(key).digest())
    .update([first, challenge, final].join())
    .digest();
  const proof = Buffer.from(key.map((byte, at) => byte ^ signature.readUInt8(at))).toString(
    'base64',
  );
  await wire.run(authSource, {
    saslContinue: 1,
    conversationId,
    payload: Buffer.from(`${final},p=${proof}`),
  });
}
