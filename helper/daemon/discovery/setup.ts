// What a manifest records of how its server was set up.
import { createHmac } from 'node:crypto';
import type { Context } from '../context/context';
import { distinct, secret } from '../engines/credentials';
import type { Setup } from '../engines/engine';
import type { ExaminedContainer } from './examine';
import { rememberObservation } from './memory';

/** Not a field: a fork's database begins as a copy of its parent's, and must not inherit this. */
const setups = new WeakMap<ExaminedContainer, Promise<Setup>>();

/** Asks the server if it is running, and otherwise uses the answer that it last gave. */
export function setupOf(context: Context, database: ExaminedContainer): Promise<Setup> {
  const find = async (): Promise<Setup> => {
    const { engine, container, observation } = database;
    const server = container.state === 'running' ? database.server : undefined;
    const setup =
      (await engine.compatibility.setupOf?.({ ...database, server }, observation?.setup)) ?? {};
    if (server && observation)
      await rememberObservation(context, container, observation, { ...observation, setup });
    return setup;
  };
  const setup = setups.get(database) ?? find();
  setups.set(database, setup);
  return setup;
}

/** A digest of a container's users and passwords, so that a manifest need not hold them. */
export async function loginDigest(
  database: ExaminedContainer,
  salt: string,
): Promise<string | undefined> {
  const { loginVariables } = database.engine.compatibility;
  if (!loginVariables) return undefined;
  // Only the values count, because an image may accept each under several names.
  const values = await Promise.all(loginVariables.map((name) => secret(database, name)));
  const given = distinct(values).sort();
  return `${salt} ${createHmac('sha256', salt).update(JSON.stringify(given)).digest('hex')}`;
}

export const hasSameLogins = async (
  database: ExaminedContainer,
  digest: string,
): Promise<boolean> => (await loginDigest(database, digest.split(' ')[0] ?? '')) === digest;
