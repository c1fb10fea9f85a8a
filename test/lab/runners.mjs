// Test runners and drivers as users install them: the oldest that are supported, and the latest.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../../scripts/shell.mjs';
import { CACHE, cached } from './cache.mjs';
import { installNode24 } from './npm.mjs';

const FOLDER = join(CACHE, 'runners');
export const NODE_24 = join(CACHE, 'node-24');

const RELEASES = [
  ...['vitest@2', 'vitest@3', 'vitest@latest', 'jest@26', 'jest@29', 'jest@latest'],
  ...['@playwright/test@1.50', '@playwright/test@latest', 'redis@latest', 'dotenv@latest'],
];

const prefixOf = (release) => `${release.replace(/\W+/g, '-').replace(/^-/, '')}_`;

export async function installRunners(releases = RELEASES) {
  await installNode24(NODE_24);
  for (const release of releases) {
    // So that a new release is installed, and tested, as soon as it is out.
    const version = release.endsWith('latest')
      ? await run('npm', ['view', release, 'version'])
      : '';
    await cached(join(FOLDER, prefixOf(release) + version), (folder) =>
      run('npm', [
        ...['install', '--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund'],
        ...['--loglevel=error', release],
      ]),
    );
  }
}

/** The node_modules folder of one of those. */
export function modulesOf(release) {
  const [newest] = readdirSync(FOLDER)
    .filter((name) => name.startsWith(prefixOf(release)))
    .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
  return join(FOLDER, newest, 'node_modules');
}
