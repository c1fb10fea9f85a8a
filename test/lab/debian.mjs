import { existsSync, readFileSync } from 'node:fs';
import { attempt, run } from '../../scripts/shell.mjs';
import { cached } from './cache.mjs';

export const DEBIAN_12 = 'bookworm';
/** Debian's testing suite, for Docker 28, Postgres 18 and Valkey 9. */
export const DEBIAN_14 = 'forky';

// How this machine's apt reaches its mirror. mmdebstrap does not read the machine's settings.
const INHERITED = ['http', 'https', 'Check-Date', 'Check-Valid-Until'].map((n) => `Acquire::${n}`);

/** A Debian suite's packages as a folder or a .tar. `options` are mmdebstrap's. */
export const bootstrapDebian = (target, suite, options) =>
  cached(target, async (partial) => {
    const settings = await linesOf('apt-config', ['dump', '--no-empty', ...INHERITED]);
    const aptOptions = settings.map((line) => `--aptopt=${line}`);
    await run('mmdebstrap', [...aptOptions, ...options, suite, partial, ...(await mirror(suite))]);
  });

/** This system's own Debian mirror. With none, mmdebstrap uses its default. */
async function mirror(suite) {
  if (readFileSync('/etc/os-release', 'utf8').includes(`VERSION_CODENAME=${suite}`)) {
    const sources = ['/etc/apt/sources.list.d/debian.sources', '/etc/apt/sources.list'];
    return sources.filter(existsSync).slice(0, 1);
  }
  const query = ['indextargets', '--format', '$(REPO_URI)', 'Label: Debian'];
  return (await linesOf('apt-get', query)).slice(0, 1);
}

async function linesOf(program, args) {
  const { stdout } = await attempt(program, args);
  return stdout.split('\n').filter(Boolean);
}
