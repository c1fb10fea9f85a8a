// The files that people have, imported by the command and then opened by real servers.
import * as fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { sh } from '../../scripts/shell.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { helperIdle, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { contentsOf, createFiles, snapshot, treeOf, volumeOf } from './support.mjs';

const dockerHost = useDockerHost({ type: 'xfs' }, { keepContainers: true });
const folder = scratchFolder('importing');
const inFolder = (script, ...args) => sh(`cd "${folder}"; ${script}`, ...args);
const at = (name) => `${folder}/${name}`;
const ownersIn = (path) => sh('find "$1" -printf "%U:%G\\n" | sort -u', path);

async function refusal(...args) {
  await helperIdle();
  const before = [contentsOf(dockerHost), await docker('ps', '-aq')];
  const error = await rewindError('import', ...args, '--force');
  await helperIdle();
  expect([contentsOf(dockerHost), await docker('ps', '-aq')]).toEqual(before);
  return error;
}

describe('Postgres', () => {
  let db, saved;
  beforeAll(async () => {
    const volume = ['-v', 'pg:/var/lib/postgresql/data'];
    await runPostgres('first', { args: volume });
    await docker('stop', 'first');
    await docker('rm', 'first');
    // With a user of its own, the image cannot mend the files' owner as it starts.
    const command = ['-c', 'unix_socket_directories=/tmp'];
    db = await runPostgres('pg', { args: [...volume, '--user', 'postgres'], command });
    await db.query('CREATE TABLE orders AS SELECT 1 AS n');
    saved = treeOf(dockerHost, await snapshot('pg', 'base', '--mode', 'stop'));
    const backup = 'pg_basebackup -h /tmp -Ft -c fast -N -D';
    await docker('exec', 'pg', 'sh', '-c', `${backup} /tmp/plain && ${backup} /tmp/zipped -Z 1`);
    for (const name of ['plain', 'zipped']) await docker('cp', `pg:/tmp/${name}`, at(name));
  });

  async function restored(...files) {
    await db.query('DROP TABLE IF EXISTS orders');
    const result = await rewindJson('import', 'pg', ...files.map(at), 'in', '--force');
    await rewindJson('restore', 'pg', 'in');
    expect(await db.column('SELECT n FROM orders')).toEqual([1]);
    return result;
  }

  test('is found among other things, under absolute names and another user', async () => {
    await inFolder(
      `mkdir -p backup/uploads; cp -a "$1" backup/db; chmod 755 backup/db; echo hi >backup/README
       ln -s /etc/passwd backup/uploads/link; mknod backup/uploads/null c 1 3
       echo x >backup/db/pg_logical/._snapshots; chown -hR 70:70 backup; chown 0 backup/db/PG_VERSION
       tar -P --transform 's,^backup,/backup,S' --zstd -cf volumes backup`,
      saved,
    );
    const result = await restored('volumes');
    expect(result).toMatchObject({
      foundIn: 'backup/db',
      leftOut: ['backup/README', 'backup/uploads'],
      archiveBytes: fs.statSync(at('volumes')).size,
      warnings: [
        expect.stringContaining('macOS'),
        'Took backup/db, and left out backup/README, backup/uploads.',
      ],
    });
    expect(await ownersIn(treeOf(dockerHost, result.snapshot))).toBe(await ownersIn(saved));
  });

  test('of two, the user names one', async () => {
    await inFolder('mkdir two; cp -a "$1" two/a; cp -a "$1" two/b; tar -cf two.tar two', saved);
    expect((await refusal('pg', at('two.tar'))).hint).toContain('--path');
    expect((await refusal('pg', at('two.tar'), '--path', '../c')).message).toContain('no folder c');
    const { stdout } = await rewind(['import', 'pg', at('two.tar'), '--path', './two/b/']);
    expect(stdout).toMatch(/^Imported "two" for pg \(.*\) from the folder two\/b in/);
  });

  test.each([
    [['plain/pg_wal.tar', 'plain/base.tar'], undefined],
    [['zipped/base.tar.gz'], /pg_wal.tar.gz belongs to it/],
    [['plain'], /pg_wal.tar belongs to it/],
    [['both.tar.xz'], /Only zipped\/base.tar.gz and zipped\/pg_wal.tar.gz of both.tar.xz/],
  ])('a base backup imports from %j', async (files, notice) => {
    await inFolder('tar -cf - zipped | xz -0 >both.tar.xz');
    const { warnings } = await restored(...files);
    expect(warnings).toEqual(notice ? [expect.stringMatching(notice)] : []);
  });

  test('each half of a base backup names the other', async () => {
    await inFolder('mkdir alone; cp plain/base.tar alone; cp plain/pg_wal.tar .');
    expect((await refusal('pg', at('alone/base.tar'))).message).toContain('in the pg_wal.tar');
    expect((await refusal('pg', at('pg_wal.tar'))).message).toContain('in base.tar');
    const mixed = await refusal('pg', at('plain/base.tar'), at('zipped/pg_wal.tar.gz'));
    expect(mixed.message).toContain('without its WAL');
  });

  test.each(['base.tar', 'pg_wal.tar'])('%s is refused if cut between two files', async (half) => {
    await inFolder(
      `rm -rf cut; cp -r plain cut
       block=$(tar -tRf "cut/$1" | tail -2 | sed -n '1s/block \\([0-9]*\\):.*/\\1/p')
       truncate -s $((block * 512)) "cut/$1"`,
      half,
    );
    const { message } = await refusal('pg', at('cut/base.tar'), at('cut/pg_wal.tar'));
    expect(message).toMatch(/ is cut short\.$/);
  });

  test.each([
    ['its WAL', 'rm pg_wal/0*', /lacks the last checkpoint/],
    ['its settings', 'rm postgresql.conf', /exited on a trial[^]*postgresql.conf/],
    ['an extension', 'echo shared_preload_libraries=timescaledb >>postgresql.conf', /timescaledb/],
    ['a tablespace', 'echo 16400 /mnt/fast >tablespace_map', /\/mnt\/fast.*16400.tar/],
  ])('one that lacks %s is refused as it is imported', async (_, damage, reason) => {
    await inFolder(`rm -rf x; cp -a "$1" x; (cd x; ${damage}); tar -cf x.tar x`, saved);
    const { message, log } = await refusal('pg', at('x.tar'));
    expect(`${message}\n${log}`).toMatch(reason);
    expect(message).toMatch(/^x.tar cannot start: /);
    await rewindJson('import', 'pg', at('x.tar'), '--no-check', '--force');
  });

  test('Rewind’s own archive goes to the user that a new container is run as', async () => {
    await rewindJson('export', 'pg', 'base', at('own.tgz'));
    const mount = `${scratchFolder('bound')}:/var/lib/postgresql/data`;
    await docker('create', '--name', 'new', '--user', '70:71', '-v', mount, 'postgres:15');
    await rewindJson('import', 'new', at('own.tgz'));
    await rewindJson('restore', 'new');
    expect(await ownersIn(mount.split(':')[0])).toBe('70:71');
  });
});

describe('Redis', () => {
  let db;
  beforeAll(async () => {
    const source = await runDatabase('redis', 'source', 'redis:7.0');
    await source.query('RPUSH', 'log', 7);
    await source.query('SAVE');
    await docker('cp', 'source:/data/dump.rdb', at('dump.rdb'));
    const options = {
      args: ['-v', 'cache:/data'],
      command: ['--appendonly', 'yes', '--appenddirname', 'aof'],
    };
    db = await runDatabase('redis', 'cache', 'redis:7.0', options);
    fs.writeFileSync(`${volumeOf(dockerHost, 'cache')}/last-year.rdb`, '');
    await inFolder(
      `bzip2 <dump.rdb >monday.bz2; mkdir srv; cp dump.rdb srv/cache.rdb; tar -czf named.tgz srv
       printf '*2\\r\\n$6\\r\\nSELECT\\r\\n$1\\r\\n0\\r\\n*3\\r\\n$5\\r\\nRPUSH\\r\\n$3\\r\\nlog\\r\\n$1\\r\\n7\\r\\n' >log.aof
       head -c -12 dump.rdb >cut.rdb; sed 's/^REDIS0010/REDIS0099/' dump.rdb >newer.rdb`,
    );
  });

  test.each(['dump.rdb', 'monday.bz2', 'named.tgz', 'log.aof'])(
    '%s imports for a server with an append-only file',
    async (file) => {
      await db.query('RPUSH', 'log', 8);
      const { snapshot: made } = await rewindJson('import', 'cache', at(file));
      await rewindJson('restore', 'cache', made.name);
      expect(await db.numbers()).toEqual([7]);
      if (file === 'dump.rdb')
        expect(fs.readdirSync(volumeOf(dockerHost, 'cache'))).toContain('last-year.rdb');
    },
  );

  test('a dump that is cut, too new, or for another database is refused', async () => {
    expect((await refusal('cache', at('cut.rdb'))).message).toBe('cut.rdb is cut short.');
    expect((await refusal('cache', at('newer.rdb'))).log).toContain('RDB format version 99');
    await docker('create', '--name', 'maria', 'mariadb:10.11');
    expect((await refusal('maria', at('dump.rdb'))).message).toMatch(/Redis data, and maria runs/);
  });
});

test('MariaDB’s files are refused when they are damaged, or a backup that is not prepared', async () => {
  await runDatabase('mysql', 'mysql', 'mariadb:10.11');
  const saved = treeOf(dockerHost, await snapshot('mysql', 'base', '--mode', 'stop'));
  await inFolder('cp -a "$1" my; head -c 4096 "$1/ibdata1" >my/ibdata1; tar -cf my.tar my', saved);
  expect((await refusal('mysql', at('my.tar'))).log).toContain('InnoDB');
  await inFolder(
    'cp "$1/ibdata1" my; echo "backup_type = full-backuped" >my/xtrabackup_checkpoints; tar -cf my.tar my',
    saved,
  );
  expect((await refusal('mysql', at('my.tar'))).hint).toContain('--prepare');
});

describe('files of no known database', () => {
  const sql = (file, statement) => sh('sqlite3 "$1" "$2"', file, statement);

  test('a tar of the mount’s own path goes where it was', async () => {
    await docker('create', '--name', 'app', '-v', 'app:/var/lib/app', 'debian:bookworm', 'true');
    await inFolder(
      'mkdir -p var/lib/app/sub; echo 1 >var/lib/app/sub/f; tar -cjf app.tar.bz2 var/lib/app/*',
    );
    fs.chmodSync(volumeOf(dockerHost, 'app'), 0o775);
    await rewindJson('import', 'app', at('app.tar.bz2'));
    await rewindJson('restore', 'app', 'app');
    expect(await sh('cd "$1"; find . -type f', volumeOf(dockerHost, 'app'))).toBe('./sub/f');
    // The tar has no entry for that folder itself.
    expect(fs.statSync(volumeOf(dockerHost, 'app')).mode & 0o777).toBe(0o775);
  });

  test('a SQLite file replaces the live one and its log, and nothing else', async () => {
    await docker(
      'run',
      '-d',
      '--name',
      'notes',
      '-v',
      'notes:/data',
      'debian:bookworm',
      'sleep',
      'inf',
    );
    const live = volumeOf(dockerHost, 'notes');
    await sh('cd "$1"; mkdir db; echo kept >upload', live);
    await sql(`${live}/db/main`, 'CREATE TABLE t AS SELECT 1');
    await sh('cd "$1"; echo stale >db/main-wal; chmod 640 db/main; chown -R 70:70 .', live);
    await sql(at('copy.sqlite'), 'CREATE TABLE t AS SELECT 2');
    await inFolder('echo x >copy.sqlite-wal');

    const { warnings, touched } = await rewindJson('import', 'notes', at('copy.sqlite'));
    expect(warnings).toEqual([
      expect.stringContaining('copy.sqlite-wal was left out'),
      expect.stringContaining('saved as /data/db/main, with the other files'),
    ]);
    expect(touched).toMatchObject([{ name: 'notes', action: 'paused' }]);
    await docker('kill', 'notes');
    await rewindJson('restore', 'notes', 'copy.sqlite');
    expect(await sh('cd "$1"; find . -type f -printf "%P %U %m\\n" | sort', live)).toBe(
      'db/main 70 640\nupload 70 644',
    );
    expect(await sql(`${live}/db/main`, 'SELECT * FROM t')).toBe('2');
  });

  test('among several SQLite files it has to be told its place, which is in the data', async () => {
    const live = await createFiles(dockerHost, 'many');
    for (const file of [`${live}/a.db`, `${live}/b.db`, at('c.db'), at('b.db')])
      await sql(file, `CREATE TABLE t AS SELECT '${file}'`);
    expect((await refusal('many', at('c.db'))).message).toContain('/data/a.db, /data/b.db');
    fs.symlinkSync(folder, `${live}/out`);
    for (const path of ['/etc/c.db', '../c.db', 'out/x.db', '/data'])
      expect((await refusal('many', at('c.db'), '--as', path)).code).toBe('invalidRequest');
    await inFolder('head -c 4096 c.db >cut.db');
    expect((await refusal('many', at('cut.db'), '--as', 'a.db')).message).toContain('cut short');

    for (const [file, place, ...as] of [
      ['b.db', 'b.db'],
      ['c.db', 'new/d.db', '--as', 'new/d.db'],
    ]) {
      const tree = treeOf(
        dockerHost,
        (await rewindJson('import', 'many', at(file), ...as)).snapshot,
      );
      expect(await sql(`${tree}/${place}`, 'SELECT * FROM t')).toBe(at(file));
      expect(await sql(`${tree}/a.db`, 'SELECT * FROM t')).toBe(`${live}/a.db`);
    }
  });
});
