import { installRunners } from '../lab/runners.mjs';
import { fetchSeries, wantedSeries } from '../lab/series.mjs';

export const tools = {
  '/usr/lib/python3/dist-packages/psycopg': 'python3-psycopg',
  openssl: 'openssl',
  psql: 'postgresql-client',
  '/usr/lib/python3/dist-packages/pymysql': 'python3-pymysql',
};

export const prepare = () => Promise.all([installRunners(), fetchSeries()]);

// No latest release here: one that comes out must not change the result of `npm test`.
export const forMainPaths = { tools, prepare: () => installRunners(['@playwright/test@1.50']) };

const CONTAINED = { REWIND_LAUNCHER: 'container' };
const again = (name, label, env) => ({
  file: `test/forks/${name}.test.mjs`,
  label: `forks/${label}/${name}.test.mjs`,
  env,
});

const ENGINES = { redis: 'redis', mongo: 'mongodb', mysql: 'mysql', mariadb: 'mysql' };

export const moreRuns = [
  again('engines', 'container-btrfs', { ...CONTAINED, REWIND_TEST_FILESYSTEM: 'btrfs' }),
  again('engines', 'ext4', { REWIND_TEST_FILESYSTEM: 'ext4' }),
  again('resets-postgres', 'ext4', { REWIND_TEST_FILESYSTEM: 'ext4' }),
  again('relay', 'rows', { REWIND_TEST_RESETS: 'rows' }),
  again('lifetime', 'container', CONTAINED),
  ...wantedSeries.map((tag) =>
    again(`resets-${ENGINES[tag.split(':')[0]]}`, `series/${tag}`, { REWIND_LAB_SERIES: tag }),
  ),
];
