import { findLogin } from '../connect';
import { secret } from '../credentials';
import type { Forking } from '../forking';
import { driverFor, loginsOf } from './client';

export const forking: Forking = {
  async findAccess(running, name) {
    // The members' own login is not one for applications.
    const logins = (await loginsOf(running)).filter(({ authSource }) => authSource !== 'local');
    const { login, tls, problem } = await findLogin(
      running.server,
      await driverFor(running, logins),
    );
    const options = [
      // Or the driver would go on to the addresses that a replica set names, which are the parent's.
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
        (await secret(running, 'MONGODB_DATABASE')),
      query: options.join('&'),
      problem,
    };
  },
};
