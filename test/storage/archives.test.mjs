// Export and import with GNU tar, with hostile and damaged input, and with clients that go away.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { scratchFolder } from '../lab/namespace.mjs';
import { helperIdle, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import * as framing from '../../helper/protocol/messages';
import { ask, connectHelper } from '../lab/rpc.mjs';
import { attempt, ROOT, sh, until } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { describeTree } from '../lab/tree.mjs';
import { addUser } from '../lab/users.mjs';
import * as support from './support.mjs';

const { allocated, createFiles, contentsOf, importBytes, MB, snapshot, tarOf, treeOf } = support;
const dockerHost = useDockerHost({ type: 'ext4', size: '2G' }, { keepContainers: true });
// Loops, of type L, lead nowhere, and realpath would follow some of them for ever.
const RESOLVE_LINKS = `find "$1" -type l -printf '%Y%p\\n' | sed -n 's/^[^L]//p' | xargs -r realpath -m`;
const SEED = 20_260_101;
let folder, live, saved, archive, helper;

beforeAll(async () => {
  folder = scratchFolder('archives');
  live = await createFiles(dockerHost, 'app');
  await sh(
    `cd "$1"; mkdir -p sub/empty; echo one >sub/é; ln sub/é hard; ln -s ../hard sub/up
     seq 3000 >sub/${'long-'.repeat(40)}; setfattr -n user.note -v hi hard
     truncate -s 3M holes; echo x | dd of=holes bs=1 seek=1000000 conv=notrunc; truncate -s 1M void
     chown -R 70:3000000 .; chmod 750 .; find . -exec touch -h -d @1500000000 {} +`,
    live,
  );
  saved = await snapshot('app', 'base');
  await rewindJson('export', 'app', 'base', `${folder}/base.tar.gz`);
  archive = fs.readFileSync(`${folder}/base.tar.gz`);
  helper = await connectHelper(undefined, framing);
});
afterAll(() => helper?.close());

const take = (bytes, params, chunkBytes) =>
  importBytes(helper, bytes, { container: 'app', name: 'in', force: true, ...params }, chunkBytes);

async function refusal(bytes, params) {
  await helperIdle();
  const [treeSets, ...references] = contentsOf(dockerHost);
  const { error } = await take(bytes, params);
  const [treeSetsNow, ...referencesNow] = contentsOf(dockerHost);
  expect(referencesNow).toEqual(references);
  // A search for room gives up standbys, so there may be fewer.
  expect(treeSetsNow.filter((id) => !treeSets.includes(id))).toEqual([]);
  return error;
}

test('GNU tar lists and unpacks an archive without complaint', async () => {
  const listing = await attempt('tar', ['-tf', `${folder}/base.tar.gz`]);
  expect(listing).toMatchObject({ code: 0, stderr: '' });
  expect(listing.stdout).toMatch(/^db-rewind.json\ndata\/0\/\n.*\ndb-rewind.sha256\n$/s);
  const out = scratchFolder('unpacked');
  const unpack = ['--xattrs', '--numeric-owner', '-xf', `${folder}/base.tar.gz`, '-C', out];
  expect(await attempt('tar', unpack)).toMatchObject({ code: 0, stderr: '' });
  expect(describeTree(`${out}/data/0`)).toEqual(describeTree(live));
  expect(allocated(`${out}/data/0/holes`)).toBeLessThan(64 * 1024);
  expect(gunzipSync(archive).length).toBeLessThan(64 * 1024);
});

test('the archive of format 1 still imports', async () => {
  const fixture = `${ROOT}/test/fixtures/archive-1`;
  await createFiles(dockerHost, 'later');
  const imported = (await rewindJson('import', 'later', `${fixture}/sample.tar.gz`)).snapshot;
  expect(imported.name).toBe('sample');
  expect(describeTree(treeOf(dockerHost, imported))).toEqual(
    JSON.parse(fs.readFileSync(`${fixture}/tree.json`, 'utf8')),
  );
});

test.each([
  ['of the directory itself', 'tar --format=posix --xattrs -S -cf "$2" -C "$1" .'],
  ['in a wrapping folder', 'tar --format=posix --xattrs -czf "$2" -C "$1/.." _data'],
  ['in GNU’s own format', 'tar -czf "$2" -C "$1" .'],
  ['with padding after it', 'tar -czf "$2" -C "$1" .; head -c 3M /dev/zero >>"$2"'],
])('a plain tar %s imports, whatever it is called', async (_, script) => {
  await sh(script, live, `${folder}/backup.sql`);
  const imported = (await rewindJson('import', 'app', `${folder}/backup.sql`, '--force')).snapshot;
  expect(imported.name).toBe('backup.sql');
  const [found, wanted] = [describeTree(treeOf(dockerHost, imported)), describeTree(live)];
  expect(found.entries).toEqual(wanted.entries);
  if (script.includes('--xattrs')) expect(found.attributes).toEqual(wanted.attributes);
});

describe('a refusal names its cause and leaves nothing', () => {
  const link = (name, linkname, type = 'symlink') => [{ name, linkname, type }];
  const file = (name) => [{ name }, 'x'];
  const SQL = '--\n-- PostgreSQL database dump\n--\nSET statement_timeout = 0;\n';
  const sparse = (map, realsize = '10') => {
    const pax = { 'GNU.sparse.major': '1', 'GNU.sparse.realsize': realsize };
    return tarOf([{ name: 'f', pax }, `${map.padEnd(512, '\0')}12345`]);
  };
  const edited = (from, to) =>
    Buffer.from(gunzipSync(archive).toString('latin1').replace(from, to), 'latin1');

  test.each([
    ['a path upwards', () => tarOf(file('a/../../escape')), /path that leads outside/],
    ['an absolute path upwards', () => tarOf(file(`/..${folder}/escape`)), /leads outside/],
    ['an absolute link', () => tarOf(link('l', folder)), /link that leads outside/],
    ['a link upwards', () => tarOf(file('f'), link('l', '../x')), /link that leads outside/],
    ['a link out of the wrapper', () => tarOf(link('w/l', '../x')), /link that leads outside/],
    ['a link by way of another', () => tarOf(link('a', '.'), link('b', 'a/..')), /leads outside/],
    ['a path through a link', () => tarOf(link('l', '.'), file('l/f')), /through a link/],
    ['a hard link outwards', () => tarOf(link('l', '../../lock', 'link')), /leads outside/],
    ['a hard link to nothing', () => tarOf(link('l', 'absent', 'link')), /hard link/],
    [
      'a climbing link moved by a hard link',
      () => tarOf(link('a/b/l', '../../x'), link('l', 'a/b/l', 'link')),
      /hard link/,
    ],
    [
      'an outward link that is left out, and has a second name in the data',
      () => tarOf(link('junk/l', folder), link('app/_data/l', 'junk/l', 'link')),
      /link that leads outside the data: "app\/_data\/l"/,
    ],
    [
      'padding without end',
      async () => Buffer.concat([await tarOf(file('f')), Buffer.alloc(80 * MB)]),
      /more padding/,
    ],
    ['a device', () => tarOf([{ name: 'null', type: 'character-device' }]), /device node, "null"/],
    ['a file on a folder', () => tarOf(file('a/f'), file('a')), /cannot be made: "a"/],
    ['too long a name', () => tarOf(file('n'.repeat(300))), /cannot be made/],
    ['too deep a path', () => tarOf(file('d/'.repeat(3000) + 'f')), /more directories/],
    ['holes past the end', () => sparse('1\n8\n5\n'), /map of holes/],
    ['an endless map of holes', () => sparse('99999999\n'), /map of holes/],
    ['gzip, which only a client takes off', () => archive, /is compressed with gzip/],
    [
      'a tar cut between files',
      async () => (await tarOf(file('f'))).subarray(0, 1024),
      /cut short/,
    ],
    ['changed contents', () => edited('2999\n', '2998\n'), /do not match its checksum/],
    ['a changed owner', () => edited('uid=70', 'uid=71'), /do not match its checksum/],
    ['a SQL dump', () => Buffer.from(SQL), /is a SQL dump/],
    ['a custom dump', () => Buffer.from('PGDMP\x01\x0e'), /pg_dump’s custom format/],
    ['a dump in a tar', () => tarOf(file('toc.dat')), /pg_dump’s tar format/],
    ['an empty file', () => Buffer.alloc(0), /is empty/],
    ['noise', () => Buffer.alloc(5000, '\x01\0\x02'), /not a tar archive/],
  ])('%s', async (_, make, message) => {
    expect(await refusal(await make())).toMatchObject({
      code: 'invalidArchive',
      message: expect.stringMatching(message),
    });
    expect(fs.existsSync(`${folder}/escape`)).toBe(false);
  });

  test('a path through a link, even when the archive is trusted', async () => {
    const bytes = await tarOf(link('l', folder), file('l/escape'));
    expect((await refusal(bytes, { trust: true })).message).toContain('through a link');
    expect(fs.existsSync(`${folder}/escape`)).toBe(false);
  });

  test('a newer format, and a name that is taken', async () => {
    expect((await refusal(edited('"format": 1', '"format": 3'))).code).toBe('newerFormat');
    const unforced = { name: undefined, force: false };
    expect((await refusal(gunzipSync(archive), unforced)).code).toBe('nameTaken');
  });

  test('what would not fit, whether or not it says so', async () => {
    const header = await tarOf([{ name: 'huge', pax: { size: String(2 ** 40) } }, '']);
    expect((await refusal(header)).message).toMatch(/not enough room.* 1,099,/);
    const filler = `${dockerHost.filesystem.path}/filler`;
    await sh('fallocate -l $2 "$1"', filler, (await dockerHost.filesystem.freeBytes()) - 48 * MB);
    const files = Array.from({ length: 8 }, (_, n) => [{ name: `f${n}` }, Buffer.alloc(8 * MB)]);
    const error = await refusal(await tarOf(...files));
    fs.rmSync(filler);
    expect(error.code).toBe('noSpace');
  });
});

test('a compressed SQL dump is refused for what is in it', async () => {
  await sh('echo "CREATE TABLE t ();" | gzip >"$1"', `${folder}/dump.sql.gz`);
  const { stderr } = await rewind(['import', 'app', `${folder}/dump.sql.gz`]);
  expect(stderr).toContain('is a SQL dump');
});

test('an absolute path loses its slash, and stays in the snapshot', async () => {
  const result = await take(await tarOf([{ name: `${folder}/escape` }, 'x'], [{ name: '/b' }, '']));
  expect(fs.readFileSync(`${treeOf(dockerHost, result.snapshot)}${folder}/escape`, 'utf8')).toBe(
    'x',
  );
  expect(fs.existsSync(`${folder}/escape`)).toBe(false);
});

test('a setuid file does not stay so when it is given to root', async () => {
  fs.writeFileSync(`${await createFiles(dockerHost, 'roots')}/sh`, '');
  const bytes = await tarOf([{ name: 'sh', mode: 0o6755, uid: 70, gid: 70 }, 'x']);
  const result = await take(bytes, { container: 'roots' });
  const stat = fs.statSync(`${treeOf(dockerHost, result.snapshot)}/sh`);
  expect(stat).toMatchObject({ uid: 0, gid: 0, mode: 0o100755 });
});

test('root’s rights are not imported unasked', async () => {
  const pax = { 'SCHILY.xattr.trusted.x': '1', 'SCHILY.xattr.user.y': '2' };
  const socket = { name: 'mysql.sock', type: 'symlink', linkname: '/run/mysqld/mysqld.sock' };
  const result = await take(await tarOf([{ name: 'sh', mode: 0o4755, pax }, 'x'], [socket]));
  const tree = treeOf(dockerHost, result.snapshot);
  expect(fs.readdirSync(tree)).toEqual(['sh']);
  expect(fs.statSync(`${tree}/sh`).mode & 0o7777).toBe(0o755);
  expect(await sh('cd "$1"; getfattr -m - sh', tree)).toBe('# file: sh\nuser.y');
  expect(result.warnings).toEqual([expect.stringContaining('--trust')]);
});

describe('properties', () => {
  const check = (numRuns, ...parts) =>
    fc.assert(fc.asyncProperty(...parts), { seed: SEED, numRuns });

  test('a damaged archive is refused, or imports exactly', async () => {
    const wanted = describeTree(treeOf(dockerHost, saved));
    const damage = fc.constantFrom('flip', 'cut', 'drop', 'blank');
    let refused = 0;
    await check(80, damage, fc.noBias(fc.nat()), async (how, number) => {
      let bytes = gunzipSync(archive);
      const at = number % bytes.length;
      const block = at - (at % 512);
      if (how === 'flip') bytes[at] ^= 1 << (number % 8);
      if (how === 'cut') bytes = bytes.subarray(0, at);
      if (how === 'drop')
        bytes = Buffer.concat([bytes.subarray(0, block), bytes.subarray(block + 512)]);
      if (how === 'blank') bytes.fill(0, block, Math.min(block + 512, bytes.length));
      const { error, snapshot: imported } = await take(bytes, {}, 3001);
      if (!error) return void expect(describeTree(treeOf(dockerHost, imported))).toEqual(wanted);
      expect(error).toMatchObject({ code: 'invalidArchive' });
      expect(contentsOf(dockerHost)[2]).toEqual([]);
      refused++;
    });
    expect(refused).toBeGreaterThan(50);
  });

  test('no tar writes, or leaves a link, outside its tree', async () => {
    const path = fc
      .array(fc.constantFrom('a', 'a', 'b', 'b', 'c', '.', '..', ''), {
        minLength: 1,
        maxLength: 3,
      })
      .map((names) => names.join('/') || 'a');
    const entry = fc.record({
      name: path,
      type: fc.constantFrom('file', 'directory', 'symlink', 'symlink', 'link', 'fifo'),
      linkname: path,
    });
    const outcomes = { imported: 0, refused: 0 };
    await check(120, fc.array(entry, { minLength: 1, maxLength: 4 }), async (entries) => {
      const { error, snapshot: imported } = await take(
        await tarOf(...entries.map((e) => [e, 'x'])),
      );
      outcomes[error ? 'refused' : 'imported']++;
      if (error) return void expect(error).toMatchObject({ code: 'invalidArchive' });
      const tree = treeOf(dockerHost, imported);
      expect(fs.readdirSync(`${tree}/..`)).toEqual(['0']);
      const targets = await sh(RESOLVE_LINKS, tree);
      for (const target of targets.split('\n').filter(Boolean))
        expect(`${target}/`.startsWith(`${tree}/`), target).toBe(true);
    });
    expect(Math.min(outcomes.imported, outcomes.refused)).toBeGreaterThan(10);
    await helperIdle();
    expect(contentsOf(dockerHost)[0].filter((name) => !/^[0-9a-f]{16}$/.test(name))).toEqual([]);
  });
});

test('an exported file is the user’s, and replaces nothing unasked', async () => {
  const user = await addUser('ann', { sudo: 'passwordless' });
  expect((await user.rewind(['export', 'app', 'base', 'mine'])).code).toBe(0);
  expect(fs.statSync(`${user.home}/mine`)).toMatchObject({ uid: user.uid, mode: 0o100600 });
  expect((await user.rewind(['export', 'app', 'base', 'mine'])).stderr).toContain('already exists');
  fs.chmodSync(folder, 0o755);
  // The helper could do both.
  const denied = /Cannot (write|read) .*: permission denied/;
  expect((await user.rewind(['export', 'app', 'base', `${folder}/no`])).stderr).toMatch(denied);
  expect((await user.rewind(['import', 'app', `${folder}/base.tar.gz`])).stderr).toMatch(denied);
  await user.rewind(['helper', 'stop']);

  const env = { ...process.env, SUDO_UID: String(user.uid), SUDO_GID: '0' };
  await rewind(['export', 'app', 'base', `${folder}/sudo`], { env });
  expect(fs.statSync(`${folder}/sudo`).uid).toBe(user.uid);
  await rewind(['helper', 'stop'], { env });
});

test('the command exits although requests for more chunks are still unanswered', async () => {
  const exportTo = (_, index) => rewind(['export', 'app', 'base', `${folder}/many-${index}`]);
  const results = await Promise.all(Array.from({ length: 12 }, exportTo));
  expect(results.filter(({ code }) => code !== 0)).toEqual([]);
});

describe('a transfer that is under way', () => {
  let large;
  beforeAll(async () => {
    fs.writeFileSync(`${await createFiles(dockerHost, 'large')}/noise`, randomBytes(48 * MB));
    large = await snapshot('large', 'l');
  });

  test.each(['SIGINT', 'SIGTERM'])('leaves no file after %s', async (signal) => {
    const out = scratchFolder('interrupted');
    let child;
    const running = rewind(['export', 'large', 'l', `${out}/x`], { onSpawn: (c) => (child = c) });
    const written = () => fs.readdirSync(out).some((name) => fs.statSync(`${out}/${name}`).size);
    await until('the first chunk', written, { everyMs: 1 });
    expect(fs.existsSync(`${out}/x`)).toBe(false);
    child.kill(signal);
    expect((await running).code).toBe(1);
    expect(fs.readdirSync(out)).toEqual([]);
    await helperIdle();
  });

  test('holds up no restore, and leaves nothing when its client goes', async () => {
    const client = await connectHelper(undefined, framing);
    const start = (method, params) =>
      client.call(method, { container: 'large', transfer: method, ...params }).catch(() => {});
    start('export', { name: 'l' });
    await client.call('readChunk', { transfer: 'export', sequence: 0 });
    const [treeSets] = contentsOf(dockerHost);
    start('import', { fileName: 'half' });
    const data = (await tarOf([{ name: 'f' }, Buffer.alloc(MB)])).subarray(0, 300_000);
    await client.call('writeChunk', { transfer: 'import', sequence: 0, data });
    const id = await until('the import', () =>
      contentsOf(dockerHost)[0].find((each) => !treeSets.includes(each)),
    );

    await ask('restore', { container: 'large' });
    await ask('delete', { container: 'large', name: 'l' });
    expect(fs.existsSync(`${treeOf(dockerHost, large)}/noise`)).toBe(true);
    client.close();
    await helperIdle();
    expect([large, { id }].filter((each) => fs.existsSync(treeOf(dockerHost, each)))).toEqual([]);
    expect(contentsOf(dockerHost)[2]).toEqual([]);
  });

  test('a missing snapshot or file is named', async () => {
    expect((await rewindError('export', 'app', 'no', `${folder}/no`)).code).toBe(
      'snapshotNotFound',
    );
    expect((await rewindError('import', 'app', `${folder}/no`)).message).toMatch(/no such file/);
    const { message, hint } = await rewindError('import', 'app', scratchFolder('empty'));
    expect([message, hint]).toEqual([
      expect.stringMatching(/Cannot read .*directory/),
      expect.stringContaining('tar -C'),
    ]);
    expect(fs.readdirSync(folder).filter((name) => name.startsWith('.'))).toEqual([]);
  });
});
