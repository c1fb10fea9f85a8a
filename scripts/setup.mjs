// Makes a fresh clone ready. Nothing here may import from node_modules.
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { attempt, findProgram, ROOT, runVisibly } from './shell.mjs';

// A list of tools maps a program, or an absolute path, to the Debian package that brings it.
export const BUILD_TOOLS = { 'g++': 'g++', make: 'make', python3: 'python3' };

export const isRoot = () => process.getuid() === 0;

/** Ends this process unless the tools are there afterwards. */
export async function installMissing(tools) {
  const refusal = await offerToInstall(tools);
  if (refusal) fail(refusal);
}

/** If something stays missing, gives a sentence that says what. */
export async function offerToInstall(tools) {
  const missing = Object.entries(tools)
    .filter(([name]) => !(name.startsWith('/') ? existsSync(name) : findProgram(name)))
    .map(([, debianPackage]) => debianPackage);
  const packages = [...new Set(missing)];
  if (packages.length === 0) return undefined;
  const list = packages.join(' ');
  if (!findProgram('apt-get')) return `Install your system's equivalents of: ${list}`;
  if (!isRoot() && !findProgram('sudo')) return `Install these system packages as root: ${list}`;
  if (process.stdin.isTTY && !(await confirm(`Install these system packages: ${list}? [y/N] `))) {
    return `Nothing was installed. This needs: ${list}`;
  }
  console.log(`Installing ${list}`);
  // --no-remove: a Docker from elsewhere is never replaced to make room.
  const install = ['install', '-y', '-qq', '--no-remove', '--no-install-recommends', ...packages];
  if ((await aptGet('update', '-qq')) && (await aptGet(...install))) return undefined;
  return `apt-get could not install: ${list}`;
}

const APT_LOCK_LIMIT_MS = 15 * 60_000;

/** A new machine often updates itself. apt's own option waits for only one of its three locks. */
async function aptGet(...args) {
  const [program, ...words] = [
    ...(isRoot() ? [] : ['sudo']),
    ...['env', 'DEBIAN_FRONTEND=noninteractive', 'LC_ALL=C', 'apt-get', ...args],
  ];
  for (let tries = 0, end = Date.now() + APT_LOCK_LIMIT_MS; ; tries++) {
    const { code, stderr } = await attempt(program, words);
    const lock = /Could not get lock .*/.exec(stderr);
    if (code === 0 || !lock || Date.now() > end) {
      process.stderr.write(stderr);
      return code === 0;
    }
    if (tries === 0) console.log(`Waiting for another program to finish with apt. ${lock[0]}`);
    await sleep(1000);
  }
}

/** An npm that runs this script hands these down, though they are about its own work. */
const OUTER_SETTINGS = /^npm_config_(global|location|dry_run|allow_scripts)$/i;

export function installNpmPackages() {
  const modified = (path) => statSync(join(ROOT, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
    console.error('Installing npm packages');
    const env = Object.entries(process.env).filter(([name]) => !OUTER_SETTINGS.test(name));
    const options = '--ignore-scripts --include=dev --include=optional --no-audit --no-fund';
    // Through the shell, because on Windows npm is a batch file. Standard output is npm pack's.
    runVisibly(`npm ci ${options} --loglevel=error`, [], {
      env: Object.fromEntries(env),
      shell: true,
      stdio: ['inherit', process.stderr, 'inherit'],
    });
  }
}

/** With `all`, it also builds the addon for the other processor, if that has a compiler here. */
export function build({ all = false } = {}) {
  runVisibly(process.execPath, ['native/build.mjs', ...(all ? ['--all'] : [])]);
  runVisibly(process.execPath, ['esbuild.mjs']);
}

export function installAndBuild(options) {
  installNpmPackages();
  build(options);
}

async function confirm(question) {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(question);
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

export function fail(message) {
  console.error(message);
  process.exit(1);
}
