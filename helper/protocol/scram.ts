// The client's side of SCRAM. The server is a fork's own, so its proof is not checked.
import { createHash, createHmac, pbkdf2, randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import saslprep from '@mongodb-js/saslprep';
import { xor } from './bytes';

/** The server chooses the number, and is not trusted. The defaults are 15,000 or fewer. */
const MAX_ITERATIONS = 1_000_000;

export const attribute = (text: string, name: string): string =>
  text
    .split(',')
    .find((each) => each.startsWith(`${name}=`))
    ?.slice(2) ?? '';

/** SASLprep. Where that fails, Postgres takes the password as it is. */
function prepared(password: string): string {
  try {
    return saslprep(password);
  } catch {
    return password;
  }
}

export async function clientKeyOf(
  hash: string,
  password: string,
  challenge: string,
): Promise<Buffer> {
  const salted = await promisify(pbkdf2)(
    prepared(password),
    Buffer.from(attribute(challenge, 's'), 'base64'),
    Math.min(Number(attribute(challenge, 'i')), MAX_ITERATIONS),
    createHash(hash).digest().length,
    hash,
  );
  return createHmac(hash, salted).update('Client Key').digest();
}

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
