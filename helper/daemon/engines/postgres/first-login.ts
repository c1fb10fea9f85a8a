// The login that shows a server to be ready.
import { mapSettled } from '../../util/map-settled';
import { onNoAnswer, withConnection } from '../connect';
import { secretsOf } from '../credentials';
import type { Database, RunningDatabase } from '../engine';
import { driverFor, loginsOf, query } from './client';
import { majorOf } from './halt';

const FIRST_WITH_LOGIN_TRIGGERS = 17;
/** The files of the oldest catalogs, such as pg_class and pg_authid, and of their indexes. */
const CORE_CATALOG = /^(12\d\d|26\d\d|270\d|296\d|pg_filenode\.map|pg_control)$/;
const LAST_TEMPLATE_OID = 4;
/** `postgres` and the container's own database are among the first to be made. */
const FIRST_DATABASES = 3;

export async function filesOfFirstLogin({ files, dataPath }: Database): Promise<string[]> {
  const oids = (await files.list(`${dataPath}/base`))
    .map(({ name }) => Number(name))
    .filter((oid) => oid > LAST_TEMPLATE_OID)
    .sort((a, b) => a - b);
  const folders = ['global', ...oids.slice(0, FIRST_DATABASES).map((oid) => `base/${oid}`)];
  const paths = await mapSettled(folders, async (folder) =>
    (await files.list(`${dataPath}/${folder}`))
      .filter(({ name }) => CORE_CATALOG.test(name))
      .map(({ name }) => `${dataPath}/${folder}/${name}`),
  );
  return paths.flat();
}

/**
 * After a start, the first login to each database rebuilds that one's cache of its catalog, which
 * doubles its time. So this one goes to the container's own database, where clients come next.
 */
export async function logInFirst(database: RunningDatabase): Promise<void> {
  const [secrets, major] = await Promise.all([secretsOf(database), majorOf(database)]);
  const [name = 'postgres'] = await secrets(
    ...['POSTGRESQL_DATABASE', 'POSTGRES_DB', 'POSTGRES_DATABASE', 'POSTGRES_USER'],
  );
  // A trigger on logins could write.
  const options = major >= FIRST_WITH_LOGIN_TRIGGERS ? '-c event_triggers=off' : undefined;
  const logins = (await loginsOf(database, name)).map((login) => ({ ...login, options }));
  await withConnection(database.server, driverFor(logins), (client) =>
    client.query('SELECT 1'),
  ).catch(
    onNoAnswer((failure) => {
      if (failure.kind === 'starting') throw failure;
      // That database may have been dropped, or closed to logins.
      return query(database, 'SELECT 1');
    }),
  );
}
