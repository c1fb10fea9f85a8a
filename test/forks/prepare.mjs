import { installRunners } from '../lab/runners.mjs';

export const tools = {
  '/usr/lib/python3/dist-packages/psycopg': 'python3-psycopg',
  openssl: 'openssl',
  psql: 'postgresql-client',
  '/usr/lib/python3/dist-packages/pymysql': 'python3-pymysql',
};

export const prepare = () => installRunners();

// No latest release here: one that comes out must not change the result of `npm test`.
export const forMainPaths = { tools, prepare: () => installRunners(['@playwright/test@1.50']) };

const CONTAINED = { REWIND_LAUNCHER: 'container' };
const again = (name, label, env) => ({
  file: `test/forks/${name}.test.mjs`,
  label: `forks/${label}/${name}.test.mjs`,
  env,
});

export const moreRuns = [
  again('engines', 'container-btrfs', { ...CONTAINED, REWIND_TEST_FILESYSTEM: 'btrfs' }),
  again('engines', 'ext4', { REWIND_TEST_FILESYSTEM: 'ext4' }),
  again('resets-postgres', 'ext4', { REWIND_TEST_FILESYSTEM: 'ext4' }),
  again('relay', 'rows', { REWIND_TEST_RESETS: 'rows' }),
  again('lifetime', 'container', CONTAINED),
];
