import { CACHE } from '../lab/cache.mjs';
import { bootstrapDebian, DEBIAN_12 } from '../lab/debian.mjs';

export const PGBOUNCER_ROOT = `${CACHE}/pgbouncer-${DEBIAN_12}`;

/** PgBouncer is unpacked and not installed, since its package would start a service. */
export const prepare = () =>
  bootstrapDebian(PGBOUNCER_ROOT, DEBIAN_12, ['--variant=extract', '--include=pgbouncer']);

export const moreRuns = [
  {
    file: 'test/reload/majors.test.mjs',
    label: 'reload/container/majors.test.mjs',
    env: { REWIND_LAUNCHER: 'container' },
  },
];
