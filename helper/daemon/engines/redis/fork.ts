import { findLogin } from '../connect';
import type { Forking } from '../capabilities/forking';
import { driverFor } from './client';
import type { Login } from './configuration';
import { track } from './tracker';

export const forking: Forking = {
  port: { usual: 6379 },
  tracking: { track },

  async findAccess(running, name) {
    let login: Login | undefined;
    const driver = driverFor(running, (found) => (login = found));
    const { tls, problem } = await findLogin(running.server, driver);
    // redis-cli takes an empty user for one of that name.
    const user = login && (login.user ?? 'default');
    return { scheme: tls ? 'rediss' : 'redis', ...login, user, database: name, problem };
  },

  client: ({ scheme, user = 'default', password, database }, listener) => ({
    programs: ['valkey-cli', 'redis-cli', 'keydb-cli'],
    args: [
      ...('path' in listener
        ? ['-s', listener.path]
        : ['-h', listener.address, '-p', String(listener.port)]),
      ...(scheme === 'rediss' ? ['--tls', '--insecure'] : []),
      ...(user === 'default' ? [] : ['--user', user]),
      ...(database ? ['-n', database] : []),
    ],
    env: { REDISCLI_AUTH: password },
  }),
};
