// Which mounts a snapshot covers, and which containers a restore touches.
import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { composeProject } from '../lab/compose.mjs';
import { deriveImage, runFiles, startedAt } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { helperIdle, rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { sh } from '../../scripts/shell.mjs';
import { asService, idle, inFolder, manifestsOf, touchedBy, writeFiles } from './support.mjs';

const dockerHost = useDockerHost();
const PGDATA = '/var/lib/postgresql/data';
const inVolume = (name) => `${dockerHost.dataRoot}/volumes/${name}/_data`;
const runRedis = (name, args, command) =>
  runDatabase('redis', name, 'redis:7.0', { args, command });

describe('a database', () => {
  test('that shares a cache with other projects is restored alone, and says once what it leaves out', async () => {
    const cache = 'global:/mnt/ddev-global-cache';
    const [one, two] = await Promise.all(
      ['one', 'two'].map((name) =>
        runRedis(name, ['-v', `${name}:/data`, '-v', cache, ...asService(name, 'db')]),
      ),
    );
    await runFiles('router', { volumes: [cache], args: asService('router', 'router') });
    await runFiles('web', { volumes: ['global:/srv/shared'], args: asService('one', 'web') });
    const others = () => Promise.all(['two', 'router', 'web'].map(startedAt));
    const before = await others();
    await one.query('SET', 'key', 'saved');

    const first = await rewindJson('snapshot', 'one', 'alone');
    expect(first.snapshots[0].mounts).toEqual(['/data']);
    expect(first.warnings).toEqual([
      'This snapshot leaves out /mnt/ddev-global-cache of one, a volume that is shared with the projects router, two. To include it, use the label rewind.mounts=/mnt/ddev-global-cache.',
    ]);
    expect((await rewindJson('snapshot', 'one')).warnings).toEqual([]);
    expect((await rewind(['one'])).stdout).toMatch(/Left out +\/mnt\/ddev-global-cache: .*label/);
    const whole = await rewindJson('snapshot', '--project', 'one', 'whole');
    expect(whole.snapshots).toHaveLength(1);
    expect(whole.warnings).toEqual([expect.stringContaining('/srv/shared of web')]);

    await Promise.all([one, two].map((each) => each.query('SET', 'key', 'later')));
    writeFiles(inVolume('global'), { new: 'kept' });
    for (const what of [
      ['one', 'alone'],
      ['--project', 'one', 'whole'],
    ])
      expect(touchedBy(await rewindJson('restore', ...what))).toEqual(['one restarted']);
    expect([await one.query('GET', 'key'), await two.query('GET', 'key')]).toEqual([
      'saved',
      'later',
    ]);
    expect(fs.readFileSync(`${inVolume('global')}/new`, 'utf8')).toBe('kept');
    expect(await others()).toEqual(before);
  });

  test('has the volumes that its label names, and no others', async () => {
    const volumes = ['named:/data', 'exports:/exports', 'backups:/backups'];
    await runRedis('named', [
      ...volumes.flatMap((each) => ['-v', each]),
      '-l',
      'rewind.mounts=/exports',
    ]);
    const { snapshots, warnings } = await rewindJson('snapshot', 'named');
    expect(snapshots[0].mounts).toEqual(['/data', '/exports']);
    expect(warnings).toEqual([expect.stringMatching(/none of Redis’s data.*=\/exports,\/backups/)]);
  });

  test('keeps its binary log, where that has a volume', async () => {
    await docker('run', '--rm', '-v', 'binlog:/log', 'debian:bookworm', 'chmod', '777', '/log');
    await runDatabase('mysql', 'logged', 'mariadb:10.11', {
      args: ['-v', 'binlog:/log', '-v', 'dumps:/dumps'],
      command: ['--log-bin=/log/bin'],
    });
    const covered = async () => (await rewindJson('logged')).mounts.map((each) => each.destination);
    expect(await covered()).toEqual(['/log', '/var/lib/mysql']);
    await docker('kill', 'logged');
    expect(await covered()).toEqual(['/log', '/var/lib/mysql']);
  });

  test('with an image mount, beside containers that cannot be examined', async () => {
    const image = 'type=image,source=debian:bookworm,target=/tools';
    const db = await runRedis('tooled', ['--mount', image, '-v', 'tooled:/data']);
    await runFiles('odd', { volumes: ['tooled:/data:ro'], args: ['-l', 'rewind.engine=oracle'] });
    await db.query('SET', 'key', 'saved');
    expect(await rewindJson('snapshot', 'tooled')).toMatchObject({ warnings: [] });
    await db.query('FLUSHALL');
    expect((await rewind(['restore', 'tooled'])).stdout).toContain(
      'Also restarted, for using the same data: odd.',
    );
    expect(await db.query('GET', 'key')).toBe('saved');
    expect((await rewindError('snapshot', 'odd')).message).toContain('names no engine');
  });

  test('with an image’s subpath inside its data, beside a stopped container with an image mount', async () => {
    const image = (target) => ['--mount', `type=image,source=debian:bookworm,target=${target}`];
    // The entrypoint would fail to chown the image's files.
    const db = await runRedis(
      'inlaid',
      ['--entrypoint=redis-server', '-v', 'inlaid:/data', ...image('/data/etc,image-subpath=etc')],
      ['--protected-mode', 'no'],
    );
    await docker(
      'create',
      '--name=spare',
      '-v',
      'inlaid:/data',
      ...image('/tools'),
      'debian:bookworm',
      'true',
    );
    await db.query('SET', 'key', 'saved');
    expect(await rewindJson('snapshot', 'inlaid')).toMatchObject({ warnings: [] });
    await db.query('FLUSHALL');
    expect(touchedBy(await rewindJson('restore', 'inlaid'))).toEqual(['inlaid restarted']);
    expect(await db.query('GET', 'key')).toBe('saved');
  });
});

describe('two databases on one volume', () => {
  const part = (volume, subpath) => [
    '--mount',
    `source=${volume},target=${PGDATA},volume-subpath=${subpath}`,
  ];
  const rows = (db) => db.column('SELECT n FROM t ORDER BY n');

  test('by subpath: each is restored, undone, exported and imported alone', async () => {
    await docker('volume', 'create', 'both');
    await sh('cd "$1"; mkdir -p pg/a pg/ab', inVolume('both'));
    const [a, b] = await Promise.all([
      runPostgres('left', { args: [...part('both', 'pg/a'), ...asService('parts', 'left')] }),
      runPostgres('right', { args: [...part('both', './pg/ab/'), ...asService('parts', 'right')] }),
    ]);
    for (const db of [a, b]) await db.query('CREATE TABLE t AS SELECT 1 AS n');
    expect(touchedBy(await rewindJson('snapshot', 'left', 'one'))).toEqual(['left paused']);
    expect((await rewindJson('left')).mounts).toMatchObject([{ subpath: 'pg/a', sharedWith: [] }]);
    await rewindJson('snapshot', '--project', 'parts', 'all');
    for (const db of [a, b]) await db.query('INSERT INTO t VALUES (2)');
    const started = await startedAt('right');

    await rewindJson('restore', 'left', 'one');
    expect([await rows(a), await rows(b)]).toEqual([[1], [1, 2]]);
    await rewindJson('undo', 'left');
    expect(await rows(a)).toEqual([1, 2]);

    const folder = scratchFolder('archives');
    await rewindJson('export', 'left', 'one', `${folder}/own.tar.gz`);
    await docker('stop', 'left');
    await sh('tar -cf "$2" --exclude "ab/*" -C "$1" .', inVolume('both'), `${folder}/volume.tar`);
    await docker('start', 'left');
    for (const [file, wanted] of [
      ['own.tar.gz', [1]],
      ['volume.tar', [1, 2]],
    ]) {
      await rewindJson('import', 'left', `${folder}/${file}`, file);
      await rewindJson('restore', 'left', file);
      expect([await rows(a), await rows(b)]).toEqual([wanted, [1, 2]]);
    }
    expect(await startedAt('right')).toBe(started);

    await helperIdle();
    await rewindJson('restore', '--project', 'parts', 'all');
    expect([await rows(a), await rows(b)]).toEqual([[1], [1]]);
  });

  test('a data directory with a folder called as the subpath is not taken for a whole volume', async () => {
    const single = await runPostgres('single');
    await single.query('CREATE TABLE t AS SELECT 7 AS n');
    await rewindJson('snapshot', 'single', 'base');
    await docker('volume', 'create', 'later');
    await sh('cd "$1"; mkdir base; echo kept >other', inVolume('later'));
    const moved = await runPostgres('moved', { args: part('later', 'base') });
    await helperIdle();
    // As a release before 0.4 wrote it.
    const [{ path, manifest }] = manifestsOf(dockerHost, 'single');
    fs.writeFileSync(path, JSON.stringify({ ...manifest, leftOut: undefined }));
    await rewindJson('restore', 'moved', 'base', '--from', 'single');
    expect([await rows(moved), fs.readdirSync(inVolume('later')).sort()]).toEqual([
      [7],
      ['base', 'other'],
    ]);
  });

  test('by two folders of one mount: one alone is refused, and the project is not', async () => {
    await docker(
      'run',
      '--rm',
      '-v',
      'folders:/v',
      'debian:bookworm',
      'install',
      '-d',
      '-m',
      '777',
      '/v/xx',
      '/v/yy',
    );
    const [x, y] = await Promise.all(
      ['xx', 'yy'].map((name) =>
        runRedis(
          name,
          ['-v', 'folders:/v', ...asService('folders', name)],
          ['--dir', `/v/${name}`],
        ),
      ),
    );
    await rewindJson('snapshot', '--project', 'folders', 'all');
    await Promise.all([x, y].map((each) => each.query('SET', 'key', 'later')));
    expect(await rewindError('restore', 'xx', 'all')).toMatchObject({
      code: 'unsafe',
      message: expect.stringContaining('yy also keeps its data'),
    });
    expect(await y.query('GET', 'key')).toBe('later');
    const restored = await rewindJson('restore', '--project', 'folders', 'all');
    expect(restored.warnings).toEqual([expect.stringMatching(/^yy also keeps.*goes back with it/)]);
    expect(touchedBy(restored)).toEqual(['xx restarted', 'yy restarted']);
    expect([await x.query('GET', 'key'), await y.query('GET', 'key')]).toEqual([null, null]);
  });
});

describe('a project', () => {
  test('has its data restored, and its source, packages and caches left alone', async () => {
    const services = {
      app: idle(['source:/app', 'modules:/app/node_modules', '/app/.next', 'built:/app/dist']),
      proxy: idle(['built:/usr/share/html']),
      worker: idle(['scripts:/opt/jobs', 'uploads:/uploads']),
      objects: idle(['/export']),
      generated: idle(['sdk:/sdk'], { labels: { 'rewind.mounts': '/sdk' } }),
    };
    const { folder, compose } = composeProject('site', services, [
      'source',
      'modules',
      'scripts',
      'uploads',
      'sdk',
      'built',
    ]);
    const here = inFolder(folder);
    await compose('up', '-d');
    const roots = Object.fromEntries(
      await Promise.all(
        Object.keys(services).map(async (name) => [
          name,
          await (await here.filesOf(name)).inside(''),
        ]),
      ),
    );
    // A dump that a developer's own Redis has left in the source does not make it a database.
    writeFiles(roots.app, {
      'app/package.json': '{}',
      'app/dump.rdb': '',
      'app/node_modules/a/index.js': '',
      'app/.next/x': '',
    });
    writeFiles(roots.worker, { 'opt/jobs/mail.py': '', 'uploads/cat.png': 'saved' });
    writeFiles(roots.objects, { 'export/.minio.sys/format.json': '{}' });
    writeFiles(roots.generated, { 'sdk/client.ts': 'saved' });

    const { snapshots, warnings } = await here.json('snapshot', '--project', '.', 'seeded');
    expect(snapshots.flatMap(({ mounts }) => mounts).sort()).toEqual([
      '/export',
      '/sdk',
      '/uploads',
    ]);
    expect(
      warnings.map((text) => /leaves out (\S+) of \S+, (.*?)[.,] /.exec(text).slice(1)).sort(),
    ).toEqual([
      ['/app', 'a project’s root (it holds package.json)'],
      ['/app/.next', 'a volume that holds a cache or a build'],
      ['/app/dist', 'a volume that holds a cache or a build'],
      ['/app/node_modules', 'a volume of installed packages'],
      ['/opt/jobs', 'a volume of source code'],
      ['/usr/share/html', 'a volume that holds a cache or a build'],
    ]);
    expect((await here.error('inspect', 'app')).message).toContain(
      'rewind.mounts=/app/node_modules',
    );

    writeFiles(roots.app, { 'app/new.js': 'new' });
    writeFiles(roots.worker, { 'opt/jobs/new.py': 'new', 'uploads/cat.png': 'wrecked' });
    const restored = await here.json('restore', '--project', '.');
    expect(touchedBy(restored)).toEqual(
      ['generated', 'objects', 'worker'].map((name) => `site-${name}-1 restarted`),
    );
    const [app, worker] = [await here.filesOf('app'), await here.filesOf('worker')];
    expect(
      await Promise.all([
        app.read('/app/new.js'),
        worker.read('/opt/jobs/new.py'),
        worker.read('/uploads/cat.png'),
      ]),
    ).toEqual(['new', 'new', 'saved']);
    expect((await ask('overview')).containers.map(({ service }) => service)).toEqual([
      'generated',
      'objects',
      'worker',
    ]);
  });

  test('a project’s root in a volume is never replaced: not by a label, nor if it came later', async () => {
    await runFiles('asked', { volumes: ['root:/data'], args: ['-l', 'rewind.mounts=/data'] });
    writeFiles(inVolume('root'), { 'go.mod': '' });
    expect((await rewindError('snapshot', 'asked')).code).toBe('unsafe');

    await runFiles('later', { args: asService('grown', 'app') });
    const files = await runFiles('files', { args: asService('grown', 'files') });
    await files.write('saved');
    const { warnings } = await rewindJson('snapshot', '--project', 'grown');
    expect(warnings).toEqual([expect.stringContaining('snapshot of later is empty')]);
    writeFiles(inVolume('later-data'), { '.git/HEAD': 'work' });
    await files.write('wrecked');
    expect((await rewindError('restore', 'later')).code).toBe('unsafe');
    expect((await rewindJson('restore', '--project', 'grown')).warnings).toEqual([
      expect.stringMatching(/includes grown\/app, which is now left as it is.*project’s root/),
    ]);
    expect([await files.read(), fs.readdirSync(inVolume('later-data'))]).toEqual([
      'saved',
      ['.git'],
    ]);
  });

  test('a volume that has since been filled with source is not replaced, by a restore, an undo or an import', async () => {
    await runFiles('web', { volumes: ['html:/var/www/html'] });
    await rewindJson('snapshot', 'web', 'base');
    await rewindJson('restore', 'web', 'base');
    const archive = `${scratchFolder('archive')}/base.tar.gz`;
    await rewindJson('export', 'web', 'base', archive);
    writeFiles(inVolume('html'), { 'index.php': 'work' });
    for (const command of [
      ['restore', 'web'],
      ['undo', 'web'],
      ['import', 'web', archive, 'again'],
    ]) {
      expect(await rewindError(...command)).toMatchObject({
        code: 'unsafe',
        message: expect.stringContaining('now a volume of source code'),
      });
    }
    expect((await rewindJson('diff', 'web', 'base')).added).toBe(1);
  });

  test('a job on a database’s image does not block it, and a profile that is down is named', async () => {
    const job = (script) => ({
      image: 'postgres:15',
      network_mode: 'none',
      stop_grace_period: '0s',
      entrypoint: ['sh', '-c', script],
    });
    const services = {
      files: idle(['files:/data']),
      done: {
        ...job('until pg_isready -h db --version; do sleep 1; done; echo postgres >/out/log'),
        volumes: ['out:/out'],
      },
      waiting: {
        ...job('until pg_isready -h db; do sleep 1; done; ./seed.sh'),
        volumes: ['seeds:/seeds'],
      },
      extra: idle(['extra:/data'], { profiles: ['tools'] }),
    };
    const { folder, compose } = composeProject('jobs', services, [
      'files',
      'out',
      'seeds',
      'extra',
    ]);
    const here = inFolder(folder);
    await compose('--profile', 'tools', 'up', '-d');
    const { snapshots } = await here.json('snapshot', '--project', '.', 'all');
    expect(snapshots.map(({ engine }) => engine)).toEqual(Array(4).fill('generic'));
    await here.json('restore', '--project', '.', 'all');
    await compose('--profile', 'tools', 'rm', '-sf', 'extra');
    expect((await here.error('restore', '--project', '.', 'all')).message).toContain(
      'jobs/extra has no container',
    );
  });

  test('is one without service labels too, and its containers keep their own snapshots', async () => {
    const boxes = await Promise.all(
      ['supa_db', 'supa_storage'].map((name) => runFiles(name, { args: asService('supa') })),
    );
    for (const box of boxes) await box.write('saved');
    const { snapshots } = await rewindJson('snapshot', '--project', 'supa');
    expect(snapshots.map(({ owner }) => owner)).toEqual(['supa_db', 'supa_storage']);
    for (const box of boxes) await box.write('wrecked');
    await rewindJson('restore', '--project', 'supa');
    expect(await Promise.all(boxes.map((box) => box.read()))).toEqual(['saved', 'saved']);
  });

  test('may mix services with containers whose service label is missing or empty', async () => {
    const folder = scratchFolder('mixed');
    const boxes = await Promise.all(
      [['named_one', 'db'], ['bare_one'], ['blank_one', '']].map(([name, service]) =>
        runFiles(name, { args: asService('mixed', service, folder) }),
      ),
    );
    for (const box of boxes) await box.write('saved');
    const { snapshots } = await inFolder(folder).json('snapshot', '--project', '.');
    expect(snapshots.map(({ owner }) => owner).sort()).toEqual([
      'bare_one',
      'blank_one',
      'mixed/db',
    ]);
    for (const box of boxes) await box.write('wrecked');
    await inFolder(folder).json('restore', '--project', '.');
    expect(await Promise.all(boxes.map((box) => box.read()))).toEqual(Array(3).fill('saved'));
  });
});

describe('a dry run', () => {
  test('tells what the restore then does, and changes nothing', async () => {
    const args = ['-v', 'told:/data'];
    await runRedis('told', args, ['--save', '']);
    await rewindJson('snapshot', 'told', 'base');
    await docker('rm', '-f', 'told');
    await deriveImage('other/redis', 'redis:7.0', 'ENV OTHER=1');
    const db = await runDatabase('redis', 'told', 'other/redis', { args, command: ['--save', ''] });
    await runFiles('reader', { volumes: ['told:/data:ro'] });
    await db.query('SET', 'key', 'live');
    await helperIdle();
    const state = async () => [
      await sh(
        'cd "$1"; find manifests journal standby trash trees "$2" -printf "%p %i %T@\\n"',
        dockerHost.store,
        inVolume('told'),
      ),
      await Promise.all(['told', 'reader'].map(startedAt)),
      await db.query('CONFIG', 'GET', 'save'),
    ];
    const before = await state();

    const preview = await rewindJson('restore', 'told', '--dry-run');
    const { stdout, stderr } = await rewind(['restore', 'told', 'base', '--dry-run']);
    expect(await state()).toEqual(before);
    expect(stdout).toMatch(
      /"base"[^]*told +\/data +volume told\nWould stop and restart: reader, told\./,
    );
    expect(stderr).toContain('another image');

    const { id, replaced, touched, warnings, fromStandby } = await rewindJson('restore', 'told');
    expect(preview).toMatchObject({ dryRun: true, id, replaced, touched, warnings, fromStandby });
    expect(touchedBy({ touched })).toEqual(['reader restarted', 'told restarted']);
  });

  test('is refused where the restore would be', async () => {
    const db = await runRedis('locked', ['-v', 'locked:/data']);
    await rewindJson('snapshot', 'locked');
    await db.query('CONFIG', 'SET', 'requirepass', 'only-in-memory');
    const refusal = await rewindError('restore', 'locked', '--dry-run');
    expect(refusal.code).toBe('wouldLoseData');
    expect(await rewindError('restore', 'locked')).toEqual(refusal);
  });
});
