// Makes a fresh clone ready. Nothing here may import from node_modules.
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline/promises';
import { wantedImages } from './images/catalog.mjs';
import { findProgram, ROOT, runVisibly, SEARCH_PATH } from '../../scripts/shell.mjs';

// Each maps a program, or an absolute path, to the Debian package that brings it.
export const BUILD_TOOLS = { 'g++': 'g++', make: 'make', python3: 'python3' };
export const LAB_TOOLS = {
  dockerd: 'docker.io',
  'mkfs.xfs': 'xfsprogs',
  'mkfs.btrfs': 'btrfs-progs',
  'mkfs.ext4': 'e2fsprogs',
  mmdebstrap: 'mmdebstrap',
  ip: 'iproute2',
  ps: 'procps',
  sudo: 'sudo',
};

const isRoot = () => process.getuid() === 0;

export async function installMissing(tools) {
  const missing = Object.entries(tools)
    .filter(([name]) => !(name.startsWith('/') ? existsSync(name) : findProgram(name)))
    .map(([, debianPackage]) => debianPackage);
  const packages = [...new Set(missing)];
  if (packages.length === 0) return;
  const list = packages.join(' ');
  if (!findProgram('apt-get')) fail(`Install your system's equivalents of: ${list}`);
  if (process.stdin.isTTY && !(await confirm(`Install these system packages: ${list}? [y/N] `))) {
    fail(`Nothing was installed. This needs: ${list}`);
  }
  console.log(`Installing ${list}`);
  const apt = [...(isRoot() ? [] : ['sudo']), 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get'];
  const quietly = { stdio: ['ignore', 'ignore', 'inherit'] };
  runVisibly(apt[0], [...apt.slice(1), 'update', '-qq'], quietly);
  // --no-remove: a Docker from elsewhere is never replaced to make room.
  const install = ['install', '-y', '-qq', '--no-remove', '--no-install-recommends', ...packages];
  runVisibly(apt[0], [...apt.slice(1), ...install], quietly);
}

export function installAndBuild() {
  const modified = (path) => statSync(join(ROOT, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
    console.log('Installing npm packages');
    runVisibly('npm', ['ci', '--ignore-scripts', '--include=dev', '--loglevel=error']);
  }
  runVisibly('npm', ['run', '--silent', 'build']);
}

/** The lab mounts filesystems and runs dockerd. Anyone but root continues under sudo. */
export function continueAsRoot() {
  if (isRoot()) return;
  console.log('The private Docker engine needs root: continuing under sudo.');
  const kept = Object.keys(process.env).filter((name) => /^(REWIND_|CI$)/.test(name));
  const variables = [`PATH=${SEARCH_PATH}`, ...kept.map((name) => `${name}=${process.env[name]}`)];
  runVisibly('sudo', ['env', ...variables, 'REWIND_LAB_BUILT=1', ...process.argv]);
  process.exit(0);
}

/** Installs, builds as the user who asked, and then becomes root. */
export async function prepareLab(moreTools = {}) {
  if (process.platform !== 'linux') fail('The private Docker engine needs Linux.');
  if (wantedImages().some(({ conda }) => conda) && !findProgram('micromamba')) {
    fail(
      'The lab takes some databases and Node 24 from conda-forge, and micromamba is not on PATH. ' +
        'Install it (https://mamba.readthedocs.io), and run this again.',
    );
  }
  if (!process.env.REWIND_LAB_BUILT) {
    await installMissing({ ...BUILD_TOOLS, ...LAB_TOOLS, ...moreTools });
    installAndBuild();
  }
  continueAsRoot();
}

async function confirm(question) {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(question);
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

function fail(message) {
  console.error(message);
  process.exit(1);
}
