// Makes a fresh clone ready. Nothing here may import from node_modules.
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline/promises';
import { findProgram, ROOT, runVisibly } from './shell.mjs';

// A list of tools maps a program, or an absolute path, to the Debian package that brings it.
export const BUILD_TOOLS = { 'g++': 'g++', make: 'make', python3: 'python3' };

export const isRoot = () => process.getuid() === 0;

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

export function installNpmPackages() {
  const modified = (path) => statSync(join(ROOT, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
    console.log('Installing npm packages');
    runVisibly('npm', ['ci', '--ignore-scripts', '--include=dev', '--loglevel=error']);
  }
}

export function installAndBuild() {
  installNpmPackages();
  runVisibly('npm', ['run', '--silent', 'build']);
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
