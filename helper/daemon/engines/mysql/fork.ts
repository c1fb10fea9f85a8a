import { findLogin } from '../connect';
import { secretsOf } from '../credentials';
import type { Forking } from '../forking';
import { driverFor, loginsOf, X_PROTOCOL_PORT } from './client';

export const forking: Forking = {
  isClientPort: (port) => port !== X_PROTOCOL_PORT,

  // The administrator comes first, because migration tools create databases of their own.
  async findAccess(running, name) {
    const secrets = await secretsOf(running);
    const [database] = name ? [name] : await secrets('MARIADB_DATABASE', 'MYSQL_DATABASE');
    const [user] = await secrets('MARIADB_USER', 'MYSQL_USER');
    const [password = ''] = await secrets('MARIADB_PASSWORD', 'MYSQL_PASSWORD');
    const logins = [...(await loginsOf(running)), ...(user ? [{ user, password }] : [])];
    const driver = driverFor(logins.map((login) => ({ ...login, database })));
    const { login, tls, problem } = await findLogin(running.server, driver);
    // Drivers share no way to say that in a URL.
    return {
      scheme: 'mysql',
      ...login,
      problem: tls ? 'it takes only clients that use TLS' : problem,
    };
  },

  client: ({ user = 'root', password, database }, listener) => ({
    programs: ['mariadb', 'mysql'],
    args: [
      ...('path' in listener
        ? ['--protocol=socket', `--socket=${listener.path}`]
        : ['--protocol=tcp', `--host=${listener.address}`, `--port=${listener.port}`]),
      `--user=${user}`,
      ...(database ? [`--database=${database}`] : []),
    ],
    env: { MYSQL_PWD: password },
    asRoot: true,
  }),
};
