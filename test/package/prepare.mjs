import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ROOT, run, sh } from '../../scripts/shell.mjs';
import { CACHE } from '../lab/cache.mjs';
import { prepareCompilerImage } from '../lab/compiler-image.mjs';
import { makeVsix, PACKAGES, PROJECTS, REPOSITORY } from './locations.mjs';

export const tools = { ccache: 'ccache', git: 'git', unzip: 'unzip' };

export async function prepare() {
  console.log('Packing Rewind, and installing it from a tarball and from a git URL');
  await Promise.all([makeVsix(), prepareCompilerImage(), commitWorkingTree()]);
  await Promise.all([installFromTarball(), installInto(PROJECTS.git, `git+file://${REPOSITORY}`)]);
}

export const forMainPaths = {
  tools: { unzip: 'unzip' },
  prepare: () => makeVsix().then(installFromTarball),
};

async function installFromTarball() {
  const output = await run('npm', ['pack', '--silent', '--pack-destination', PACKAGES], {
    cwd: ROOT,
  });
  await installInto(PROJECTS.tarball, join(PACKAGES, output.split('\n').at(-1)));
}

/** The files as they are now, committed or not, less what git ignores. */
async function commitWorkingTree() {
  rmSync(REPOSITORY, { recursive: true, force: true });
  await sh(
    `git init --quiet --bare "$1"; cd "$2"
     export GIT_DIR="$1" GIT_WORK_TREE="$2"
     git add --all
     git -c user.name=lab -c user.email=lab@localhost -c commit.gpgsign=false commit -qm Lab`,
    ...[REPOSITORY, ROOT],
  );
}

async function installInto(project, spec) {
  rmSync(project, { recursive: true, force: true });
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "name": "app", "private": true }\n');
  const options = ['--save-dev', '--prefer-offline', '--no-audit', '--no-fund'];
  // Installing from git compiles the addon in a new folder.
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
