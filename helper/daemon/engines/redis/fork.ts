import { findLogin } from '../connect';
import type { Forking } from '../forking';
import { driverFor } from './client';
import type { Login } from './configuration';

export const forking: Forking = {
  async findAccess(running, name) {
    let login: Login | undefined;
    const driver = driverFor(running, (found) => (login = found));
    const { tls, problem } = await findLogin(running.server, driver);
    // redis-cli takes an empty user for one of that name.
    const user = login && (login.user ?? 'default');
    return { scheme: tls ? 'rediss' : 'redis', ...login, user, database: name, problem };
  },
};
