// Where the trees of bind-mounted data are kept.
import * as fs from 'node:fs';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { makeFilesystem } from '../lab/filesystem.mjs';
import { helperIdle, rewind, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { addUser } from '../lab/users.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import { asService, keepBeside, writeFiles } from './support.mjs';

const dockerHost = useDockerHost();
let top;

beforeEach(() => (top = dockerHost.filesystem.path));
afterEach(async () => {
  await helperIdle();
  for (const { owner, id } of await rewindJson('list', '--all'))
    await rewindJson('delete', owner, id);
});

const rootsUnder = async (folder) =>
  (await run('find', [folder, '-name', 'docker', '-prune', '-o', '-name', '.rewind', '-print']))
    .split('\n')
    .filter(Boolean);

function runProject(name, folder, ...args) {
  writeFiles(folder, { Dockerfile: '' });
  const labels = ['-l', 'rewind.mounts=/data', ...asService(name, 'db', folder), ...args];
  return runFiles(name, { volumes: [`${folder}/var/data:/data`], args: labels });
}

async function save(box) {
  await box.write('saved');
  const { warnings } = await rewindJson('snapshot', box.name, 'base');
  await box.write('replaced');
  await rewindJson('restore', box.name, 'base');
  await helperIdle();
  return warnings;
}

/** Renames the folder, and with it the project, and restores what it had under its old name. */
async function renameAndRestore(name, folder) {
  await docker('rm', '-f', name);
  fs.renameSync(folder, `${folder}-renamed`);
  const box = await runProject(`${name}-renamed`, `${folder}-renamed`);
  await box.write('wrecked');
  await rewindJson('restore', box.name, 'base', '--from', `${name}/db`);
  expect(await box.read()).toBe('saved');
  await helperIdle();
  for (const { owner, id } of await rewindJson('list', '--all'))
    await rewindJson('delete', owner, id);
  await helperIdle();
}

test('they lie outside the project, outlive its renaming, and leave nothing behind', async () => {
  const folder = `${top}/home/ada/shop`;
  expect(await save(await runProject('shop', folder))).toEqual([]);
  expect(await rootsUnder(top)).toEqual([`${top}/.rewind`]);
  expect((await rewind(['shop'])).stdout).toContain(`snapshots in ${top}/.rewind`);
  await renameAndRestore('shop', folder);
  expect(await rootsUnder(top)).toEqual([]);
});

test('those that an earlier release kept beside the data are moved out, whole', async () => {
  const box = await runProject('older', `${top}/older`, '-l', 'rewind.standby=off');
  await save(box);
  await rewindJson('verify', 'older', '--record');
  await rewind(['helper', 'stop']);
  keepBeside(dockerHost, 'older/db');

  expect((await rewindJson('verify', 'older')).snapshots).toMatchObject([{ status: 'intact' }]);
  expect(await rootsUnder(top)).toEqual([`${top}/.rewind`]);
  await rewindJson('undo', 'older');
  expect(await box.read()).toBe('replaced');
});

test('they are found in a project that was renamed before they were moved', async () => {
  await save(await runProject('early', `${top}/early`, '-l', 'rewind.standby=off'));
  keepBeside(dockerHost, 'early/db');
  await renameAndRestore('early', `${top}/early`);
  expect(await rootsUnder(top)).toEqual([]);
});

test('a home is no project, whatever lies in it, and a data folder may have any name', async () => {
  const { home } = await addUser('ada');
  await sh('mount --bind "$1" "$1"; touch "$1/package.json"', home);
  writeFiles(`${home}/blog/var`, { '_data/authors.yml': '' });
  expect(await save(await runProject('blog', `${home}/blog`, '-l', 'rewind.standby=off'))).toEqual(
    [],
  );
  await rewind(['helper', 'stop']);
  keepBeside(dockerHost, 'blog/db');
  await rewindJson('restore', 'blog');
  expect(await rootsUnder(home)).toEqual([`${home}/.rewind`]);
});

test('an empty one that an earlier release left is removed, and a stranger’s is not', async () => {
  await sh(
    'cd "$1"; install -d -m 700 left/var/.rewind/trees; install -d -o 1234 own/var/.rewind',
    top,
  );
  for (const name of ['left', 'own']) await save(await runProject(name, `${top}/${name}`));
  expect((await rootsUnder(top)).sort()).toEqual([`${top}/.rewind`, `${top}/own/var/.rewind`]);
  fs.rmSync(`${top}/own/var/.rewind`, { recursive: true });
});

test.each([
  ['a Btrfs subvolume', 'btrfs', 'btrfs subvolume create "$1"'],
  ['an XFS quota project', 'xfs', 'mkdir "$1"; chattr +P -p 7 "$1"'],
])('a project that is %s has no other place, and is told so', async (_, type, make) => {
  const filesystem = await makeFilesystem(type, { size: '1G' });
  const folder = `${filesystem.path}/site`;
  await sh(make, folder);
  const box = await runProject(type, folder);
  expect(await save(box)).toEqual([
    expect.stringContaining('Add the line **/.rewind to .dockerignore'),
  ]);
  expect(await rootsUnder(filesystem.path)).toEqual([`${folder}/var/.rewind`]);
  writeFiles(folder, { '.dockerignore': '**/.rewind\r\n' });
  expect((await rewindJson(type)).warnings).toEqual([]);

  await renameAndRestore(type, folder);
  expect(await rootsUnder(filesystem.path)).toEqual([]);
  expect(fs.readdirSync(`${dockerHost.store}/trash`)).toEqual([]);
  await docker('rm', '-f', `${type}-renamed`);
  await filesystem.destroy();
});
