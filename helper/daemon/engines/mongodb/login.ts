import { createHash } from 'node:crypto';
import type { Binary } from 'bson';
import { beginScram, clientKeyOf } from '../../../protocol/scram';
import type { Login } from './client';
import type { Wire } from './wire';

export async function logIn(wire: Wire, { auth, authSource = 'admin' }: Login): Promise<void> {
  if (!auth) return;
  const { username = '', password = '' } = auth;
  const { saslSupportedMechs } = await wire.run<{ saslSupportedMechs?: string[] }>('admin', {
    isMaster: 1,
    saslSupportedMechs: `${authSource}.${username}`,
  });
  // The older mechanism takes any password as it is.
  const [mechanism, hash, secret] = saslSupportedMechs?.includes('SCRAM-SHA-1')
    ? [
        'SCRAM-SHA-1',
        'sha1',
        createHash('md5').update(`${username}:mongo:${password}`).digest('hex'),
      ]
    : ['SCRAM-SHA-256', 'sha256', password];
  const scram = beginScram(hash, username.replaceAll('=', '=3D').replaceAll(',', '=2C'));
  const { conversationId, payload } = await wire.run<{ conversationId: number; payload: Binary }>(
    authSource,
    {
      saslStart: 1,
      mechanism,
      payload: Buffer.from(scram.first),
      options: { skipEmptyExchange: true },
    },
  );
  const challenge = payload.toString('utf8');
  const proof = scram.prove(challenge, await clientKeyOf(hash, secret, challenge));
  await wire.run(authSource, { saslContinue: 1, conversationId, payload: Buffer.from(proof) });
}
