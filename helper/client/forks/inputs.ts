// The digest of the files that a snapshot is built from.
import { createHash } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { relative, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { escapePath, glob } from 'tinyglobby';
import { RewindError } from '../../protocol';
import { withSlashes } from './globs';

/** Two writes can share a timestamp, so a file that is younger than this is always read. */
const SETTLED_MS = 2000;

/** By path, for a watching test runner, which asks before each test file. */
const remembered = new Map<string, { stamp: string; digest: string }>();

/** Paths relative to `cwd`, sorted. A pattern that begins with "!" leaves files out. */
export async function findInputs(patterns: string[], cwd: string): Promise<string[]> {
  const asGlob = (pattern: string): string =>
    // A shell may have expanded it already, to a name that looks like a pattern.
    existsSync(resolve(cwd, pattern))
      ? escapePath(withSlashes(relative(cwd, resolve(cwd, pattern))) || '.')
      : withSlashes(pattern);
  const excluded = patterns
    .filter((each) => each.startsWith('!'))
    .map((each) => asGlob(each.slice(1)));
  const wanted = patterns.filter((each) => !each.startsWith('!'));
  const found = await Promise.all(
    wanted.map(async (pattern) => {
      const vast = ['node_modules', '.git'].filter(
        (name) => !pattern.split(/[\\/]/).includes(name),
      );
      const ignore = [...excluded, ...vast.map((name) => `**/${name}/**`)];
      return pattern === '' ? [] : glob(asGlob(pattern), { cwd, dot: true, ignore });
    }),
  );
  const unmatched = wanted.find((_, index) => found[index]?.length === 0);
  if (unmatched === undefined && wanted.length > 0) return [...new Set(found.flat())].sort();
  throw new RewindError(
    'invalidRequest',
    unmatched === undefined
      ? 'No input files are named.'
      : `No file in ${cwd} matches "${unmatched}".`,
    'Name the migrations and seeds, so that a change to one builds the snapshot again.',
  );
}

/** Of names and contents, and so the same in every clone. */
export async function digestInputs(patterns: string[], cwd: string): Promise<string> {
  const all = createHash('sha256');
  for (const name of await findInputs(patterns, cwd)) {
    const digest = await digestFile(resolve(cwd, name)).catch((error: unknown) => {
      const { code = '' } = error as NodeJS.ErrnoException;
      throw new RewindError(
        'fileError',
        `The input ${name} cannot be read (${code}).`,
        'Mend that, or leave it out with a pattern that begins with "!".',
      );
    });
    all.update(`${name}\0${digest}\0`);
  }
  return all.digest('hex');
}

async function digestFile(path: string): Promise<string> {
  const { ino, size, mtimeMs, ctimeMs } = await stat(path);
  const stamp = [ino, size, mtimeMs, ctimeMs].join();
  const known = remembered.get(path);
  if (known?.stamp === stamp) return known.digest;
  const isSettled = Date.now() - ctimeMs > SETTLED_MS;
  const hash = createHash('sha256');
  await pipeline(createReadStream(path), hash);
  const digest = hash.digest('hex');
  if (isSettled) remembered.set(path, { stamp, digest });
  return digest;
}
