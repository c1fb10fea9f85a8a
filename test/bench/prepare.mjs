import { CACHE, cached } from '../lab/cache.mjs';
import { installFromNpm } from '../lab/npm.mjs';

/** Only the benchmark needs it, so it is no dependency of the project. */
export const TESTCONTAINERS = `${CACHE}/testcontainers-11.14`;

export const prepare = () =>
  cached(TESTCONTAINERS, (folder) => installFromNpm(folder, ['@testcontainers/postgresql@11.14']));
