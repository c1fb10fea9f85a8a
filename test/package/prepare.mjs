import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ROOT, run, sh } from '../../scripts/shell.mjs';
import { CACHE } from '../lab/cache.mjs';
import { makeVsix, PACKAGES, PROJECTS } from './locations.mjs';

export const tools = { ccache: 'ccache', git: 'git', unzip: 'unzip' };

export async function prepare() {
  console.log('Packing Rewind, and installing it from a tarball and from a git URL');
  await makeVsix();
  const folder = mkdtempSync(join(PACKAGES, 'sources-'));
  try {
    await installInto(PROJECTS.tarball, await pack(folder));
    await installInto(PROJECTS.git, `git+file://${await commitWorkingTree(folder)}`);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

async function pack(folder) {
  const output = await run('npm', ['pack', '--silent', '--pack-destination', folder], {
    cwd: ROOT,
  });
  return join(folder, output.split('\n').at(-1));
}

/** A repository of the files as they are now, committed or not, less what git ignores. */
async function commitWorkingTree(folder) {
  const repository = join(folder, 'db-rewind.git');
  await sh(
    `git init --quiet --bare "$1"; cd "$2"
     export GIT_DIR="$1" GIT_WORK_TREE="$2"
     git add --all
     git -c user.name=lab -c user.email=lab@localhost -c commit.gpgsign=false commit -qm Lab`,
    ...[repository, ROOT],
  );
  return repository;
}

async function installInto(project, spec) {
  rmSync(project, { recursive: true, force: true });
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "name": "app", "private": true }\n');
  const options = ['--save-dev', '--prefer-offline', '--no-audit', '--no-fund'];
  // Installing from git compiles the addon in a new folder, twice for each processor.
  const ccache = {
    PATH: `/usr/lib/ccache:${process.env.PATH}`,
    CCACHE_DIR: join(CACHE, 'ccache'),
    CCACHE_BASEDIR: homedir(),
  };
  await run('npm', ['install', ...options, spec], {
    cwd: project,
    env: { ...process.env, ...ccache },
  });
}
