import type { Forking } from '../capabilities/forking';
import type { Tracking } from '../capabilities/tracking';
import { findLogin, onNoAnswer } from '../connect';
import { secret } from '../credentials';
import { driverFor, firstBatch, loginsOf, withMongo } from './client';
import { readTakenBack } from './oplog';
import type { Saved } from './saved';

/** Neither shell reads a password from the environment by itself. `_getEnv` is for `mongo`. */
const LOG_IN = `void db.getSiblingDB('admin').auth(...['REWIND_DB_USER', 'REWIND_DB_PASSWORD'].map(
  (name) => (typeof process === 'undefined' ? _getEnv(name) : process.env[name])))`;

interface Account {
  credentials: Record<string, { storedKey?: string }>;
}

const hostAndPort = ({ address, port }: { address: string; port: number }): string =>
  `${address.includes(':') ? `[${address}]` : address}:${port}`;

const tracking: Tracking<Saved> = {
  track: async (...args) => (await import('./tracker')).track(...args),
};

export const forking: Forking = {
  port: { usual: 27_017 },
  tracking,

  // A driver keeps one of these waiting at the server. The command's name is its first field.
  isHeartbeat: (data) =>
    /^(hello|ismaster)\0/i.test(data.toString('latin1', 26, 35)) &&
    data.readInt32LE() === data.length,

  async findAccess(running, name) {
    // The key file's login is for the members of a replica set, not for applications.
    const logins = (await loginsOf(running)).filter(({ authSource }) => authSource !== 'local');
    const { login, tls, problem } = await findLogin(
      running.server,
      await driverFor(running, logins),
    );
    const options = [
      // Without this, a driver would follow the replica set's addresses to the parent.
      'directConnection=true',
      ...(login?.authSource ? [`authSource=${login.authSource}`] : []),
      ...(tls ? ['tls=true', 'tlsAllowInvalidCertificates=true'] : []),
    ];
    return {
      scheme: 'mongodb',
      user: login?.auth?.username,
      password: login?.auth?.password,
      database:
        name ??
        (await secret(running, 'MONGO_INITDB_DATABASE')) ??
        (await secret(running, 'MONGODB_DATABASE')) ??
        // Most drivers default to this name, but Prisma needs it spelled out.
        'test',
      query: options.join('&'),
      problem,
    };
  },

  secrets: (running, user) =>
    withMongo(running, async (run) => {
      if (user === undefined) return { takenBack: await readTakenBack(run) };
      const find = { find: 'system.users', filter: { user }, singleBatch: true };
      const verifiers = (await firstBatch<Account>(run, find))
        .flatMap(({ credentials }) => Object.values(credentials))
        .map(({ storedKey = '' }) => Buffer.from(storedKey, 'base64').toString('hex'));
      return { verifiers };
    }).catch(onNoAnswer(() => ({}))),

  client({ user, password = '', database = 'test', query = '' }, listener) {
    const host = 'path' in listener ? encodeURIComponent(listener.path) : hostAndPort(listener);
    const url = `mongodb://${host}/${encodeURIComponent(database)}?${query}`;
    if (!user) return { programs: ['mongosh', 'mongo'], args: [url], env: {} };
    return {
      programs: ['mongosh', 'mongo'],
      args: [url, '--shell', '--eval', LOG_IN],
      env: { REWIND_DB_USER: user, REWIND_DB_PASSWORD: password },
    };
  },
};
