import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { pack } from 'tar-stream';
import { describe, expect, test } from 'vitest';
import { engineNamed } from '../../helper/daemon/engines/registry';
import { ENGINE_KNOWLEDGE } from '../../helper/daemon/operations/import/dumps';
import { findLayout } from '../../helper/daemon/operations/import/find-layout';
import { confined, leadsOutside } from '../../helper/daemon/store/archive/trust';
import { Archive } from '../../helper/daemon/store/archive/unpack';
import { files, manifest } from './support.mjs';

describe('a plain tar', () => {
  const POSTGRES = ['PG_VERSION', 'global/pg_control'];

  /** For a tar with `names` in `folder`, and nothing beside the folders on the way there. */
  function layoutOf(engine, folder, names, dataPath) {
    const wrappers = folder.split('/').filter(Boolean);
    const views = [...wrappers, ''].map((_, depth) =>
      files(names.map((name) => ['/m', ...wrappers.slice(depth), name].join('/'))),
    );
    return findLayout(engineNamed(engine), { destination: '/m' }, dataPath, views);
  }

  test.each([
    ['of the data directory', '', '/m', 0, []],
    ['with a folder around it', 'backup', '/m', 1, []],
    ['with the host’s whole path', 'var/lib/docker/volumes/pg/_data', '/m', 6, []],
    ['of a whole Postgres 18 volume', '18/docker', '/m/18/docker', 0, []],
    ['of that volume, in a folder', '_data/18/docker', '/m/18/docker', 1, []],
    ['of Postgres 18’s data directory alone', '', '/m/18/docker', 0, ['18', 'docker']],
    ['from a container with another PGDATA', 'pgdata', '/m/data', 1, ['data']],
  ])('%s', async (_, folder, dataPath, depth, below) => {
    expect(await layoutOf('postgres', folder, POSTGRES, dataPath)).toEqual({ depth, below });
  });

  test('of another database has no layout', async () => {
    expect(await layoutOf('mysql', 'backup', POSTGRES, '/m')).toBeUndefined();
  });
});

describe('opening a file', () => {
  async function open(bytes) {
    const source = (async function* () {
      yield bytes;
    })();
    const archive = await Archive.open(source, ENGINE_KNOWLEDGE);
    await archive[Symbol.asyncDispose]();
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
    ['REDIS0011', 'is a single Redis dump', 'as dump.rdb'],
    ['SQLite format 3\0', 'is a single SQLite database', 'Put it in a tar'],
    ['\xef\xbb\xbf-- dump', 'is a SQL dump, not an archive of files', 'with psql or mysql,'],
    ['\x28\xb5\x2f\xfd', 'is compressed with zstd', 'unzstd'],
    ['', 'is empty', 'Rewind imports'],
    ['hello', 'is not a tar archive', 'Rewind imports'],
  ])('%j %s, with or without gzip', async (head, message, hint) => {
    const bytes = Buffer.from(head, 'latin1');
    for (const each of [bytes, gzipSync(bytes)])
      await expect(open(each)).rejects.toMatchObject({
        message,
        hint: expect.stringContaining(hint),
      });
  });

  test('tells pg_dump’s tar from a plain one, and that from Rewind’s', async () => {
    await expect(open(await tarOf('toc.dat'))).rejects.toThrow('pg_dump’s tar format');
    expect((await open(await tarOf('PG_VERSION'))).description).toBeUndefined();
    expect((await open(await ours())).description).toMatchObject({ engine: 'postgres' });
  });

  test.each([{ format: 2 }, { engine: 'clickhouse' }])(
    'one of Rewind’s with %j is newer',
    async (fields) => {
      await expect(open(await ours(fields))).rejects.toMatchObject({ code: 'newerFormat' });
    },
  );

  test.each([{ engine: '' }, { mounts: [] }])(
    'one of Rewind’s with %j is corrupt',
    async (fields) => {
      await expect(open(await ours(fields))).rejects.toThrow('is corrupt');
    },
  );
});

test.each(['/etc/passwd', '../up', 'a/../../up'])('the path %s is refused', (path) => {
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
