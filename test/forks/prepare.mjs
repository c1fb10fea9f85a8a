export { installRunners as prepare } from '../lab/runners.mjs';

export const tools = {
  '/usr/lib/python3/dist-packages/psycopg': 'python3-psycopg',
  openssl: 'openssl',
  psql: 'postgresql-client',
  '/usr/lib/python3/dist-packages/pymysql': 'python3-pymysql',
};

const CONTAINED = { REWIND_LAUNCHER: 'container' };
const again = (name, label, env) => ({
  file: `test/forks/${name}.test.mjs`,
  label: `forks/${label}/${name}.test.mjs`,
  env,
});

export const moreRuns = [
  again('engines', 'container-btrfs', { ...CONTAINED, REWIND_TEST_FILESYSTEM: 'btrfs' }),
  again('engines', 'ext4', { REWIND_TEST_FILESYSTEM: 'ext4' }),
  again('lifetime', 'container', CONTAINED),
];
