// The client's side of SCRAM, from a key. The server is the fork's own, so its proof is not checked.
import { createHash, createHmac, randomUUID } from 'node:crypto';
import { xor } from './stream';

export const attribute = (text: string, name: string): string =>
  text
    .split(',')
    .find((each) => each.startsWith(`${name}=`))
    ?.slice(2) ?? '';

export interface Scram {
  first: string;
  /** The answer to the server's first message. */
  prove(challenge: string, clientKey: Buffer): string;
}

/** `user` is as SCRAM escapes it. */
export function beginScram(hash: string, user: string): Scram {
  const bare = `n=${user},r=${randomUUID()}`;
  return {
    first: `n,,${bare}`,
    prove(challenge, clientKey) {
      const final = `c=biws,r=${attribute(challenge, 'r')}`;
      const signature = createHmac(hash, createHash(hash).update(clientKey).digest())
        .update([bare, challenge, final].join())
        .digest();
      return `${final},p=${xor(clientKey, signature).toString('base64')}`;
    },
  };
}
