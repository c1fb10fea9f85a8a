import { hasConda } from '../conda.mjs';
import { DEBIAN_12, DEBIAN_14 } from '../debian.mjs';

/** The packages of each base image, `debian:<suite>`. */
export const BASES = {
  [DEBIAN_12]: 'postgresql-15,mariadb-server,redis-server,sqlite3,procps',
  [DEBIAN_14]: 'postgresql-18-pgvector,postgresql-18-postgis-3,valkey-server,procps',
};

/**
 * Each image is built from <name>/<version>.Dockerfile, in this order. Its `conda`, `npm` and `node`
 * packages arrive in the build's context, in folders of those names.
 */
const CATALOG = [
  { tag: 'postgres:14', conda: ['postgresql=14'] },
  { tag: 'postgres:15' },
  { tag: 'postgres:16', conda: ['postgresql=16'] },
  { tag: 'postgres:17', conda: ['postgresql=17'] },
  { tag: 'postgres:18', base: DEBIAN_14 },
  { tag: 'mariadb:10.11' },
  { tag: 'mysql:8.4', conda: ['mysql-server=8.4', 'mysql-client=8.4'] },
  { tag: 'redis:7.0' },
  { tag: 'valkey:9.1', base: DEBIAN_14 },
  { tag: 'node:24-bookworm-slim', node: true },
  { tag: 'mongo:5.0', conda: ['mongodb=5.0'] },
  { tag: 'mongo:8.0', conda: ['mongodb=8.0'], npm: ['mongosh@2.12.0'] },
].map((image) => ({ base: DEBIAN_12, ...image }));

/** Images that only conda-forge can supply, on a machine that has no micromamba. */
export const unavailableImages = () =>
  CATALOG.filter(({ conda }) => conda && !hasConda()).map(({ tag }) => tag);

export const lacksImage = (tag) => unavailableImages().includes(tag);

/** All that can be had, unless REWIND_LAB_IMAGES lists those that are needed. */
export const wantedImages = () =>
  CATALOG.filter(
    ({ tag }) =>
      !lacksImage(tag) && (process.env.REWIND_LAB_IMAGES ?? tag).split(',').includes(tag),
  );

export const wantedBases = () => [...new Set(wantedImages().map(({ base }) => base))];

/** Also kept as an archive, for image stores that cannot borrow an overlay2 data root. */
export const PORTABLE_IMAGES = ['postgres:15', 'node:24-bookworm-slim'];
