// Verify, prune, pins, the background work, and compact when things go wrong.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { helperIdle, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { sh, until } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { describeTree } from '../lab/tree.mjs';
import { createFiles, MB, snapshot, treeOf } from './support.mjs';

const dockerHost = useDockerHost({ type: 'xfs' });
const namesOf = (snapshots) => snapshots.map(({ name }) => name);

test('checksums and sizes come by themselves, and verify names each damaged file', async () => {
  const live = await createFiles(dockerHost, 'checked');
  await sh(
    `cd "$1"; head -c 1M /dev/urandom >flipped; head -c 1M /dev/zero >zeros
     for name in lost mode short; do echo data >$name; done; ln -s lost link`,
    live,
  );
  await rewindJson('list');
  const { snapshots } = await ask('snapshot', { container: 'checked', name: 'a' });
  const [early] = (await ask('verify', { container: 'checked' })).snapshots;
  expect(early.status).toBe('unrecorded');

  const tree = treeOf(dockerHost, snapshots[0]);
  await until('the checksums', () => fs.existsSync(`${tree}.checksums`));
  expect((await ask('list', { container: 'checked' }))[0].disk).toMatchObject({ estimated: false });
  expect((await ask('compact', { container: 'checked' })).holes).toBeGreaterThan(0);
  expect(await rewind(['verify', 'checked', 'a'])).toMatchObject({
    code: 0,
    stdout: '"a" of checked is intact.\n',
  });

  await sh(
    `cd "$1"; cp -p flipped ../was; printf 1234 | dd of=flipped bs=1 seek=70000 conv=notrunc
     touch -r ../was flipped; rm lost ../was; chmod 777 mode; truncate -s 2 short
     printf x | dd of=zeros bs=1 seek=9000 conv=notrunc; ln -sf mode link; touch extra`,
    tree,
  );
  // Recording must never paper over damage.
  const { code, stdout } = await rewind(['verify', 'checked', '--record', '--json']);
  expect(code).toBe(1);
  expect(JSON.parse(stdout).snapshots[0].damage).toEqual(
    Object.entries({
      extra: 'unexpected',
      flipped: 'contents',
      link: 'contents',
      lost: 'missing',
      mode: 'metadata',
      short: 'contents',
      zeros: 'contents',
    }).map(([name, problem]) => ({ path: `/data/${name}`, problem })),
  );
  fs.truncateSync(`${tree}.checksums`, 50);
  expect((await rewindError('verify', 'checked')).message).toMatch(/checksums .* are damaged/);
  fs.rmSync(`${tree}.checksums`);
  const recorded = await rewindJson('verify', 'checked', '--record');
  expect(recorded.snapshots[0].status).toBe('intact');
  expect((await rewindError('verify', 'checked', 'b')).code).toBe('snapshotNotFound');
});

test('prune goes by count and age, for each container, and passes pins by', async () => {
  await createFiles(dockerHost, 'one');
  await createFiles(dockerHost, 'two');
  await rewindJson('list');
  for (const name of 'abcde') await ask('snapshot', { container: 'one', name, standby: false });
  for (const name of 'xy') await ask('snapshot', { container: 'two', name, standby: false });
  await ask('restore', { container: 'one', name: 'a', standby: false });
  for (const file of fs.readdirSync(`${dockerHost.store}/manifests`)) {
    const path = `${dockerHost.store}/manifests/${file}`;
    const manifest = JSON.parse(fs.readFileSync(path, 'utf8'));
    const days = { a: 50, b: 40, c: 20 }[manifest.owner === 'one' && manifest.name];
    if (days) manifest.createdAt = new Date(Date.now() - days * 864e5).toISOString();
    fs.writeFileSync(path, JSON.stringify(manifest));
  }
  const left = async (container) => namesOf(await ask('list', { container })).join('');
  const due = async (...options) =>
    namesOf((await rewindJson('prune', 'one', '--dry-run', ...options)).pruned).join('');

  expect((await rewindJson('pin', 'one', 'a'))[0].pinned).toBe(true);
  expect(await due('--keep', '2')).toBe('cb');
  expect(await due('--older-than', '30d')).toBe('b');
  expect(await due('--older-than', '1w', '--keep', '3')).toBe('b');
  for (const wrong of [[], ['--keep', '-1'], ['--keep', ''], ['--older-than', '30']])
    expect((await rewind(['prune', 'one', ...wrong])).code).toBe(2);
  await expect(ask('prune', { container: 'one' })).rejects.toThrow('needs a rule');
  expect((await ask('prune', { container: 'one', keep: 0, only: [] })).pruned).toEqual([]);
  expect(await left('one')).toBe('edcba');

  const { pruned, pinned } = await rewindJson('prune', '--keep', '1');
  expect(namesOf(pinned)).toEqual(['a']);
  expect([await left('one'), await left('two')]).toEqual(['ea', 'y']);
  expect(pruned.filter((each) => fs.existsSync(treeOf(dockerHost, each)))).toEqual([]);
  await rewindJson('unpin', 'one', 'a');
  expect((await rewind(['prune', 'one', '--keep', '0'])).stdout).toMatch(/^Deleted 2 snapshots:/);
  expect((await ask('list', { container: 'one', all: true })).map(({ kind }) => kind)).toEqual([
    'undo',
  ]);
});

test('compact says so where the filesystem cannot punch', async () => {
  const live = await createFiles(dockerHost, 'unpunchable');
  await sh('head -c 1M /dev/zero >"$1/zeros"', live);
  const tree = treeOf(dockerHost, await snapshot('unpunchable', 'a'));
  await sh('mount -t ramfs none "$(dirname "$1")"; cp -a "$2" "$1"', tree, live);
  const was = describeTree(tree);
  expect((await rewindError('compact', 'unpunchable')).message).toContain('cannot punch holes');
  expect(describeTree(tree)).toEqual(was);
  await sh('umount -l "$(dirname "$1")"', tree);
});

test('a helper that is killed while it compacts leaves the times to be put back', async () => {
  const live = await createFiles(dockerHost, 'killed');
  const pair = Buffer.concat([Buffer.alloc(4096, 1), Buffer.alloc(4096)]);
  fs.writeFileSync(`${live}/striped`, Buffer.alloc(64 * MB, pair));
  const tree = treeOf(dockerHost, await snapshot('killed', 'a'));
  const was = describeTree(tree);
  const timeOf = () => fs.statSync(`${tree}/striped`, { bigint: true }).mtimeNs;
  const [time, { pid }] = [timeOf(), await ask('status')];

  const compacting = ask('compact', { container: 'killed' }).catch(() => 'died');
  await until('the first hole', () => timeOf() !== time, { everyMs: 1 });
  process.kill(pid, 'SIGKILL');
  expect(await compacting).toBe('died');
  expect(timeOf()).not.toBe(time);

  await rewindJson('restore', 'killed');
  await helperIdle();
  expect(describeTree(tree)).toEqual(was);
  expect(fs.readdirSync(`${dockerHost.store}/compacting`)).toEqual([]);
});
