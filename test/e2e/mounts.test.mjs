import { mkdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { deriveImage, inspect, runFiles, startedAt, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { rewindError, rewindJson } from '../lab/product.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { startVolumePlugin } from '../lab/plugins.mjs';

const dockerHost = useDockerHost();
const PGDATA = '/var/lib/postgresql/data';

function folder(name) {
  mkdirSync(`${dockerHost.filesystem.path}/${name}`, { recursive: true });
  return `${dockerHost.filesystem.path}/${name}`;
}

async function roundTrip(db) {
  await db.query('CREATE TABLE t AS SELECT 1 AS n');
  const taken = await rewindJson('snapshot', db.name);
  await db.query('DROP TABLE t');
  await rewindJson('restore', db.name);
  expect(await db.column('SELECT n FROM t')).toEqual([1]);
  return taken.snapshots[0];
}

describe('covered', () => {
  test('a --rm container with an anonymous volume', async () => {
    await roundTrip(await runPostgres('fleeting', { args: ['--rm'] }));
    expect((await inspect('fleeting')).HostConfig.AutoRemove).toBe(true);
    expect((await rewindError('snapshot', 'fleeting', '--mode', 'stop')).code).toBe(
      'wouldLoseData',
    );
  });

  test('a log on a volume of its own, under a restart policy', async () => {
    const args = [
      '--restart',
      'unless-stopped',
      '-v',
      'wal:/wal',
      '-e',
      'POSTGRES_INITDB_WALDIR=/wal/log',
    ];
    expect((await roundTrip(await runPostgres('split', { args }))).mounts).toEqual([
      PGDATA,
      '/wal',
    ]);
    expect((await rewindJson('snapshot', 'split', '--mode', 'stop')).mode).toBe('stop');
    expect(await stateOf('split')).toBe('running');
  });

  test('Postgres 18 with a volume left at the old path', async () => {
    const db = await runPostgres('eighteen', { image: 'postgres:18' });
    expect((await roundTrip(db)).mounts).toEqual(['/var/lib/postgresql']);
  });

  test('Bitnami’s layout', async () => {
    const settings = [
      'ENV BITNAMI_APP_NAME=postgresql APP_VERSION=15.4.0 PGDATA=/bitnami/postgresql/data',
    ];
    const image = await deriveImage('bitnami/postgresql', 'postgres:15', ...settings);
    const db = await runPostgres('bitnami', {
      image,
      args: ['-v', '/bitnami/postgresql', '--stop-signal', 'SIGTERM'],
    });
    expect(await roundTrip(db)).toMatchObject({ engine: 'postgres', mode: 'freeze' });
  });

  test('a volume that several containers share, and nothing else', async () => {
    const db = await runPostgres('owner');
    const reader = await runFiles('reader', { volumes: ['owner-data:/data:ro'] });
    await runFiles('writer', { volumes: ['owner-data:/data'], args: ['--rm'] });
    await runFiles('resting', { volumes: ['owner-data:/data'] });
    await docker('kill', 'resting');
    await runFiles('stranger');
    const strangerStarted = await startedAt('stranger');
    expect((await rewindJson('owner')).mounts[0].sharedWith.sort()).toEqual([
      'reader',
      'resting',
      'writer',
    ]);

    const since = String(Date.now() / 1000);
    await docker('exec', 'writer', 'sh', '-c', 'printf saved >/data/value');
    await roundTrip(db);
    const paused = await docker(
      'events',
      '--since',
      since,
      '--until',
      String(Date.now() / 1000),
      '-f',
      'event=pause',
      '--format',
      '{{.Actor.Attributes.name}}',
    );
    // The database is suspended by signals, which Docker does not hear of.
    expect(paused).toBe('writer');
    expect((await rewindJson('snapshot', 'owner')).touched).toMatchObject([
      { name: 'owner', action: 'paused' },
      { name: 'writer', action: 'paused' },
    ]);
    await docker('exec', 'writer', 'sh', '-c', 'printf later >/data/value');
    expect(await reader.read()).toBe('later');
    await rewindJson('restore', 'owner');
    expect([await reader.read(), await docker('exec', 'writer', 'cat', '/data/value')]).toEqual([
      'saved',
      'saved',
    ]);
    expect([await stateOf('resting'), await startedAt('stranger')]).toEqual([
      'exited',
      strangerStarted,
    ]);
  });
});

describe('bind mounts', () => {
  test('a data directory is covered, with its snapshots outside the project', async () => {
    const project = folder('project');
    await sh('cd "$1"; git init -q; echo /data/ >.git/info/exclude; mkdir notes', project);
    const db = await runPostgres('bound', {
      args: ['-v', `${project}/data:${PGDATA}`, '-v', `${project}/notes:/notes`],
    });
    await runFiles('app', { volumes: [`${project}:/app`] });
    const appStarted = await startedAt('app');
    expect(await roundTrip(db)).toMatchObject({ mounts: [PGDATA], method: 'reflink' });
    expect((await rewindJson('bound')).skipped).toEqual([
      { destination: '/notes', reason: expect.stringContaining('rewind.mounts') },
    ]);
    expect(await run('ls', ['-A', project])).toBe('.git\ndata\nnotes');
    expect(await sh('git -C "$1" status --porcelain 2>&1', project)).toBe('');
    expect(await startedAt('app')).toBe(appStarted);
    expect((await rewindError('snapshot', 'app')).code).toBe('noData');
  });

  test('another is covered when the label names it', async () => {
    const box = await runFiles('labelled', {
      volumes: [`${folder('site/uploads')}:/data`],
      args: ['--label', 'rewind.mounts=/data'],
    });
    await box.write('saved');
    await rewindJson('snapshot', 'labelled');
    await box.write('wrecked');
    await rewindJson('restore', 'labelled');
    expect(await box.read()).toBe('saved');
    await runFiles('unlabelled', { volumes: ['/logs', `${folder('site/graph')}:/data`] });
    expect((await rewindJson('snapshot', 'unlabelled')).warnings.join()).toContain(
      'leaves out /data',
    );
    await runFiles('mislabelled', { args: ['--label', 'rewind.mounts=/dta'] });
    expect((await rewindError('snapshot', 'mislabelled')).message).toContain(
      '/dta, where nothing is mounted',
    );
  });

  test('a volume with o=bind, in use or idle', async () => {
    await docker(
      'volume',
      'create',
      '-o',
      'type=none',
      '-o',
      'o=bind',
      '-o',
      `device=${folder('disk/pg')}`,
      'device-data',
    );
    const db = await runPostgres('device');
    const reader = await runFiles('device-reader', { volumes: ['device-data:/data:ro'] });
    await roundTrip(db);
    await docker('exec', 'device', 'sh', '-c', 'printf shared >"$PGDATA/value"');
    expect(await reader.read()).toBe('shared');
    await docker('rm', '-f', 'device-reader');
    await docker('stop', 'device');
    expect((await rewindJson('snapshot', 'device', 'idle')).snapshots[0].files).toBeGreaterThan(
      500,
    );
  });
});

describe('refused, with the cause', () => {
  const refusal = async (name) => {
    const { message } = await rewindError('snapshot', name);
    expect(await rewindJson('list', name)).toEqual([]);
    return message;
  };

  test('data on tmpfs, or only in the container’s layer, beside a volume that would give an empty snapshot', async () => {
    await runPostgres('memory', { args: ['--tmpfs', PGDATA, '-v', '/other'] });
    expect(await refusal('memory')).toContain('on tmpfs');
    await runPostgres('layer', { args: ['-e', 'PGDATA=/pgdata'] });
    expect(await refusal('layer')).toContain('only in the container’s own layer');
  });

  test('data linked to a place outside the mounts', async () => {
    const db = await runPostgres('linked');
    await docker('exec', 'linked', 'install', '-d', '-o', 'postgres', '/elsewhere');
    await db.query("CREATE TABLESPACE far LOCATION '/elsewhere'");
    expect(await refusal('linked')).toMatch(
      /pg_tblspc\/\d+ links to \/elsewhere, which is outside its mounts/,
    );

    await runFiles('lite');
    await docker('exec', 'lite', 'ln', '-s', '/tmp/app.db', '/data/app.db');
    expect(await refusal('lite')).toContain('links to /tmp/app.db');
  });

  test('a database that has never started', async () => {
    await docker('create', '--name', 'unborn', 'postgres:15');
    expect(await refusal('unborn')).toContain('a snapshot would be empty');
  });

  // Last: once the plugin has gone, Docker waits 15 seconds for it at each new volume.
  test('a network volume, and a plugin’s', async () => {
    await docker(
      'volume',
      'create',
      '-o',
      'type=nfs',
      '-o',
      'o=addr=127.0.0.1',
      '-o',
      'device=:/export',
      'remote',
    );
    await docker(
      'create',
      '--name',
      'networked',
      '--mount',
      `source=remote,target=${PGDATA},volume-nocopy`,
      'postgres:15',
    );
    expect(await refusal('networked')).toContain('network or device volume (nfs)');

    const plugin = await startVolumePlugin('acme', folder('plugin'));
    await docker('volume', 'create', '-d', 'acme', 'plugged-data');
    await runFiles('plugged');
    expect(await refusal('plugged')).toContain('the plugin "acme"');
    await docker('rm', '-f', 'plugged');
    await docker('volume', 'rm', 'plugged-data');
    plugin.close();
  });
});
