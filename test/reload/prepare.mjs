export { fetchPgBouncer as prepare } from '../lab/pgbouncer.mjs';

export const moreRuns = [
  {
    file: 'test/reload/majors.test.mjs',
    label: 'reload/container/majors.test.mjs',
    env: { REWIND_LAUNCHER: 'container' },
  },
];
