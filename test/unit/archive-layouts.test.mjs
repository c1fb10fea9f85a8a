import { posix } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pack } from 'tar-stream';
import { describe, expect, test } from 'vitest';
import { engineNamed } from '../../helper/daemon/engines/registry';
import { findDatabase, findFiles } from '../../helper/daemon/operations/import/find-layout';
import { identify } from '../../helper/daemon/operations/import/identify';
import { ownerOf } from '../../helper/daemon/operations/import/owner';
import { confined, leadsOutside } from '../../helper/daemon/store/archive/trust';
import { files, manifest } from './support.mjs';

const VOLUME = { destination: '/m', volume: 'shop_pg', hostPath: '/docker/shop_pg/_data' };
const searchIn = (paths, mount) => ({
  archive: files(paths.map((path) => `/${path}`)),
  mount: { ...VOLUME, ...mount },
  project: 'shop',
});

describe('a database in a plain tar', () => {
  const postgresIn = (...folders) =>
    folders.flatMap((folder) =>
      ['PG_VERSION', 'global/pg_control'].map((name) => posix.join(folder, name)),
    );
  const find = (paths, dataPath = '/m', { engine = 'postgres', mount, top } = {}) =>
    findDatabase(searchIn(paths, mount), engineNamed(engine), dataPath, top);

  test.each([
    ['of the data directory', '', '/m', '/', []],
    ['with a folder around it', 'backup', '/m', '/backup', []],
    [
      'with the host’s whole path',
      'var/lib/docker/volumes/pg/_data',
      '/m',
      '/var/lib/docker/volumes/pg/_data',
      [],
    ],
    ['of a whole Postgres 18 volume', '18/docker', '/m/18/docker', '/', []],
    ['of that volume, in a folder', '_data/18/docker', '/m/18/docker', '/_data', []],
    ['of Postgres 18’s data directory alone', '', '/m/18/docker', '/', ['18', 'docker']],
    ['from a container with another PGDATA', 'pgdata', '/m/data', '/pgdata', ['data']],
  ])('%s, whatever is beside it', async (_, place, dataPath, folder, below) => {
    for (const beside of [[], ['README', 'uploads/a/b.png', 'other/PG_VERSION']])
      expect(await find([...postgresIn(place), ...beside], dataPath)).toEqual({ folder, below });
  });

  test('a project’s source is not taken for the rest of the volume', async () => {
    const paths = [...postgresIn('shop/data'), 'shop/package.json'];
    expect(await find(paths, '/m/data')).toEqual({ folder: '/shop/data', below: ['data'] });
  });

  test.each([
    ['the volume’s name', ['backup/shop_pg', 'backup/blog_pg'], '/m', {}, '/backup/shop_pg'],
    ['its name in the Compose file', ['backup/pg', 'backup/old'], '/m', {}, '/backup/pg'],
    ['the place in the volume', ['17/docker', '18/docker'], '/m/18/docker', {}, '/'],
    ['the subpath that is mounted', ['a', 'b'], '/m', { mount: { subpath: 'b' } }, '/b'],
    ['the folder that the user names', ['a/x', 'b/x'], '/m', { top: '/a' }, '/a/x'],
  ])('of several, %s decides', async (_, places, dataPath, options, folder) => {
    expect(await find(postgresIn(...places), dataPath, options)).toEqual({ folder, below: [] });
  });

  test.each([
    [postgresIn('a', 'x/b'), 'holds several PostgreSQL data directories: a, x/b'],
    [['ibdata1', 'mysql/user.frm'], 'holds no PostgreSQL data directory'],
    [['000000010000000000000002'], 'whose data is in base.tar'],
    [['d/pg.tar.zst', 'd/._pg.tar.zst'], 'but other archives: d/pg.tar.zst'],
  ])('%j is refused', async (paths, message) => {
    await expect(find(paths)).rejects.toThrow(message);
  });

  test('a Redis dump counts under any name', async () => {
    const found = await find(['etc/redis.conf', 'srv/cache.rdb'], '/m', { engine: 'redis' });
    expect(found.folder).toBe('/srv');
  });

  test('the base of Redis’s append-only file is not taken for all its data', async () => {
    const parts = ['1.base.rdb', '1.incr.aof', 'manifest'].map((end) => `appendonly.aof.${end}`);
    const inFolder = (name) =>
      find(
        parts.map((part) => `${name}/${part}`),
        '/m',
        { engine: 'redis' },
      );
    expect((await inFolder('x/appendonlydir')).folder).toBe('/x');
    await expect(inFolder('aof')).rejects.toThrow('not in a folder named appendonlydir');
  });
});

describe('other files in a plain tar', () => {
  const MOUNT = { destination: '/var/lib/app', volume: 'shop_files' };
  /** `given` is what tar was given, and `live` what the container has. */
  const find = (paths, given, live = [], mount = MOUNT) =>
    findFiles(searchIn(paths, mount), {
      live: files(live.map((path) => `${mount.destination}/${path}`)),
      hasTop: given === '.',
      firstFolder: posix.resolve('/', given),
    });

  test.each([
    ['the mount’s path', ['var/lib/app/db'], 'var/lib/app', [], '/var/lib/app'],
    ['that among others', ['etc/x', 'var/lib/app/db', 'var/log/y'], '.', [], '/var/lib/app'],
    ['a folder below that', ['var/lib/app/sub/db'], 'var/lib/app/sub', [], '/var/lib/app'],
    ['the end of that path', ['lib/app/db'], 'lib/app', [], '/lib/app'],
    ['another machine’s path', ['srv/app/state/db'], 'srv/app/state', [], '/srv/app/state'],
    ['a folder with one in it', ['state/only/db'], 'state', [], '/state'],
    [
      'Docker’s folder of it',
      ['shop_files/_data/db', 'other/_data/db'],
      'other',
      [],
      '/shop_files/_data',
    ],
    ['a backup tool’s one volume', ['backup/anything/db'], 'backup', [], '/backup/anything'],
    ['one of its several', ['backup/files/db', 'backup/pg/x'], 'backup', [], '/backup/files'],
    ['what the live data has', ['x/a/db', 'x/a/up/1', 'x/b/log'], 'x', ['db', 'up/2'], '/x/a'],
    ['a wrapper beside macOS’s litter', ['._w', 'w/db'], 'w', [], '/w'],
    [
      'a folder with a namesake in it',
      ['g/git/1', 'g/g/2', 'g/ssh/3'],
      'g',
      ['git/1', 'g/2', 'ssh/3'],
      '/g',
    ],
    ['the inside of the volume', ['app/db', 'files/1'], '.', [], '/'],
    ['the inside, with one folder', ['only/db'], '.', [], '/'],
    ['a folder that the live data has', ['up/1'], 'up', ['up/2', 'a', 'b'], '/'],
    ['an old copy within the data', ['db', 'old/db', 'old/up/1'], '.', ['db', 'up/1', 'x'], '/'],
    ['its own path within the data', ['var/lib/app/db'], '.', ['var/lib/app/db', 'a', 'b'], '/'],
  ])('%s', async (_, paths, given, live, folder) => {
    expect(await find(paths, given, live)).toEqual({ folder, below: [] });
  });

  test('two folders that fit equally are refused', async () => {
    await expect(find(['a/db', 'b/db'], 'a', ['db'])).rejects.toThrow('could be the data: a, b');
    await expect(find(['backup/a/1', 'backup/b/2'], 'backup')).rejects.toThrow(
      'backup/a, backup/b',
    );
  });
});

test.each([
  ['its files’', { '': 0, a: 70, b: 70 }, 70],
  ['not root’s stray file', { '': 0, a: 0, b: 70 }, 70],
  ['its own, when it is empty', { '': 999 }, 999],
  ['its own, among several users', { '': 999, a: 70, b: 71 }, 999],
  ['root, when all is root’s', { '': 0, a: 0 }, 0],
  ['unknown in a new volume', { '': 0, 'lost+found': 0 }, undefined],
  ['unknown among several users', { '': 0, a: 70, b: 71 }, undefined],
])('the owner of a folder is %s', async (_, uids, wanted) => {
  const folder = {
    list: async () => Object.keys(uids).flatMap((name) => (name ? { name } : [])),
    stat: async (path) => ({ uid: uids[path.slice('/d/'.length)], gid: 1 }),
  };
  expect((await ownerOf(folder, '/d'))?.uid).toBe(wanted);
});

describe('opening a file', () => {
  async function open(bytes) {
    const source = (async function* () {
      yield bytes;
    })();
    const archive = await identify(source);
    await archive[Symbol.asyncDispose]?.();
    return archive;
  }
  function tarOf(name, text = '') {
    const tar = pack();
    tar.entry({ name }, text);
    tar.finalize();
    return buffer(tar);
  }
  const ours = (fields) => {
    const mounts = [{ destination: '/data', allocatedBytes: 0 }];
    return tarOf('db-rewind.json', JSON.stringify(manifest({ mounts, ...fields })));
  };

  test.each([
    ['PGDMP\x01', 'is a SQL dump in pg_dump’s custom format', 'Load it with pg_restore'],
    ['\x6d\xe2\x99\x81', 'is a mongodump archive', 'Load it with mongorestore'],
    ['\x04\x22\x4d\x18', 'is compressed with lz4', 'unlz4'],
    ['\xef\xbb\xbf-- dump', 'is a SQL dump, not an archive of files', 'with psql or mysql,'],
    ['\x28\xb5\x2f\xfd', 'is compressed with zstd', 'unzstd'],
    ['\x1f\x8b\x08', 'is compressed with gzip', 'gunzip'],
    ['', 'is empty', 'Rewind imports'],
    ['hello', 'is not a tar archive', 'Rewind imports'],
  ])('%j %s', async (head, message, hint) => {
    await expect(open(Buffer.from(head, 'latin1'))).rejects.toMatchObject({
      message,
      hint: expect.stringContaining(hint),
    });
  });

  test.each(['REDIS0011', 'VALKEY080', 'SQLite format 3\0'])(
    '%j is a single file',
    async (head) => {
      expect(await open(Buffer.from(head))).toMatchObject({ head });
    },
  );

  test('tells pg_dump’s tar from a plain one, and that from Rewind’s', async () => {
    await expect(open(await tarOf('toc.dat'))).rejects.toThrow('pg_dump’s tar format');
    expect((await open(await tarOf('PG_VERSION'))).description).toBeUndefined();
    expect((await open(await ours())).description).toMatchObject({ engine: 'postgres' });
  });

  const project = (...services) => ({
    ...{ format: 2, project: 'shop', together: true },
    services: services.map((fields) =>
      manifest({ service: 'db', mounts: [{ destination: '/d', allocatedBytes: 0 }], ...fields }),
    ),
  });

  test.each([{ format: 3 }, { engine: 'clickhouse' }, project({ engine: 'clickhouse' })])(
    'one of Rewind’s with %j is newer',
    async (fields) => {
      await expect(open(await ours(fields))).rejects.toMatchObject({ code: 'newerFormat' });
    },
  );

  test.each([{ engine: '' }, { mounts: [] }, project(), project({}, {})])(
    'one of Rewind’s with %j is corrupt',
    async (fields) => {
      await expect(open(await ours(fields))).rejects.toThrow('is corrupt');
    },
  );
});

test.each(['/../up', '../up', 'a/../../up'])('the path %s is refused', (path) => {
  expect(() => confined(path)).toThrow('leads outside');
});

test.each([
  ['../pg_wal', false],
  ['/wal/segments', false],
  ['../../etc', true],
  ['/database', true],
  ['maybe-a-link/../x', true],
])('a link to %s leads outside the data: %s', (link, outside) => {
  expect(leadsOutside('/data/base/link', link, ['/data', '/wal'])).toBe(outside);
});
