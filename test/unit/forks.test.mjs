import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { checkOptions } from '../../helper/api/runners/options';
import { digestInputs, findInputs } from '../../helper/client/forks/inputs';
import { remoteHost } from '../../helper/client/forks/request';
import { checkNames } from '../../helper/client/redirect/environment';
import { findLatest } from '../../helper/daemon/catalog/lookup';
import { dueIn, expiredFailures } from '../../helper/daemon/catalog/retention';
import { blueprintOf } from '../../helper/daemon/docker/fork-containers';
import { forking } from '../../helper/daemon/engines/postgres/fork';
import { formatUrl } from '../../helper/daemon/forks/access';
import { catalog, names, tempFolder, thrownBy } from './support.mjs';

test('a fork takes over nothing that reaches beyond its container', () => {
  const reaching = {
    ...{ Privileged: true, PidMode: 'host', IpcMode: 'host', Devices: [{}], Binds: ['/:/host'] },
    ...{ VolumesFrom: ['other'], Links: ['other'], RestartPolicy: { Name: 'always' } },
    PortBindings: { '5432/tcp': [{ HostPort: '5432' }] },
  };
  const parent = {
    Name: '/shop-db-1',
    Config: { Hostname: 'abc', Cmd: ['postgres'], Labels: { 'traefik.enable': 'true' } },
    HostConfig: { ...reaching, NetworkMode: 'host', ShmSize: 7, CapAdd: ['SYS_ADMIN', 'IPC_LOCK'] },
    NetworkSettings: {},
  };
  const { HostConfig, Labels } = blueprintOf(parent, ['com.docker.compose.project', 'x']).options;
  expect(Object.keys(HostConfig).filter((key) => key in reaching)).toEqual([]);
  expect(HostConfig).toMatchObject({ NetworkMode: 'none', ShmSize: 7, CapAdd: ['IPC_LOCK'] });
  expect(Labels).toEqual({ 'com.docker.compose.project': '' });
});

test.each([
  [['docker-entrypoint.sh'], ['postgres'], '17', true],
  [['docker-entrypoint.sh'], ['-c', 'work_mem=5MB'], '17', true],
  [['/usr/bin/postgres'], [], '17', true],
  [['docker-entrypoint.sh'], ['postgres'], '9.6', false],
  [['docker-entrypoint.sh'], ['sh', '-c', 'postgres'], '17', false],
  [['sh', '-c'], ['postgres'], '17', false],
  [['/entrypoint.sh'], ['/run.sh'], '17', false],
])('settings are added to %j %j of Postgres %s: %s', (entryPoint, command, version, expected) => {
  expect(forking.extraArguments(entryPoint, command, version).includes('fsync=off')).toBe(expected);
});

test('a URL holds any login, and nothing that a shell would act on', () => {
  const text = fc.string({ unit: 'grapheme', minLength: 1 }).filter((each) => !/^\.+$/.test(each));
  const holds = (user, password, database) => {
    const url = formatUrl({ scheme: 'postgresql', user, password, database }, '127.0.0.1', 5000);
    const read = new URL(url);
    const parts = [read.username, read.password, read.pathname.slice(1)];
    expect(parts.map(decodeURIComponent)).toEqual([user, password, database]);
    expect(url).toMatch(/^[\w%.~:/@-]+$/);
  };
  fc.assert(fc.property(text, text, text, holds), { seed: 1 });
});

test.each([
  ['unix:///run/docker.sock', undefined],
  ['tcp://localhost:2375', undefined],
  ['ssh://me@127.0.0.1:2222', undefined],
  ['tcp://[::1]:2375', undefined],
  ['ssh://me@build:2222', 'build'],
  ['tcp://127.example.org:2376', '127.example.org'],
])('the engine at %s is on another machine: %s', (host, expected) => {
  expect(remoteHost(host)).toBe(expected);
});

test.each([
  [{ database: 'db' }, '"snapshot" is missing'],
  ['db', '"database" is missing'],
  [{ database: 'db', snapshot: 's', resets: 'file' }, 'no option "resets"'],
  [{ database: 'db', snapshot: 's', reset: 'suite' }, '"reset" is "suite"'],
  [{ database: 'db', snapshot: 's', command: 'x' }, 'both "inputs" and "command"'],
])('the options %j are refused', (options, cause) => {
  expect(thrownBy(() => checkOptions(options)).message).toContain(cause);
});

test('a variable is given by its name alone', () => {
  expect([checkNames('A'), checkNames(['A', 'B'])]).toEqual([['A'], ['A', 'B']]);
  expect(thrownBy(() => checkNames('A=b')).code).toBe('invalidRequest');
});

test('of failed tests, only the oldest that nobody has pinned or renamed expire', () => {
  const failed = (name, more) => ({ name, madeFor: { purpose: 'failedTest', name }, ...more });
  const all = catalog(
    ...Array.from({ length: 10 }, (_, index) => failed(`f${index}`)),
    failed('pinned', { pinned: true }),
    failed('was', { name: 'renamed' }),
    { name: 'failed: by hand' },
  );
  expect(names(expiredFailures(all))).toEqual(['f9']);
});

test('what tests make is not the latest snapshot, and pushes none out of a prune', () => {
  const made = (purpose, name) => ({ name, madeFor: { purpose, name } });
  const [failed, built] = [made('failedTest', 'failed'), made('prepare', 'built')];
  const all = catalog(failed, built, { name: 'mine' }, { name: 'older' });
  expect(findLatest(all).manifest.name).toBe('mine');
  expect(findLatest(catalog(failed, built)).manifest.name).toBe('built');
  expect(names(dueIn(all, { keep: 1 }))).toEqual(['older']);
});

test('a checkpoint is never the latest snapshot, and no prune counts or takes it', () => {
  const point = (name) => ({ name, kind: 'automatic', checkpoint: {} });
  const all = catalog(point('c'), { name: 'branch', kind: 'automatic' }, point('d'));
  expect(findLatest(all).manifest.name).toBe('branch');
  expect(names(dueIn(all, { keep: 0 }))).toEqual(['branch']);
});

describe('inputs', () => {
  function folderWith(files) {
    const folder = tempFolder();
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), text);
    }
    return folder;
  }

  test('are named by globs, folders, exclusions and names that look like globs', async () => {
    const paths = ['db/1.sql', 'db/.old/2.sql', 'db/notes.md', '[id].sql', 'node_modules/x/3.sql'];
    const folder = folderWith(Object.fromEntries(paths.map((path) => [path, ''])));
    const find = (...patterns) => findInputs(patterns, folder);
    expect(await find('db', '!**/*.md')).toEqual(['db/.old/2.sql', 'db/1.sql']);
    expect(await find('**/*.sql')).toEqual(['[id].sql', 'db/.old/2.sql', 'db/1.sql']);
    expect(await find('[id].sql', join(folder, 'db/1.sql'))).toEqual(['[id].sql', 'db/1.sql']);
    await expect(find('db', 'seeds')).rejects.toThrow('matches "seeds"');
    await expect(find('!db')).rejects.toThrow('No input files');
  });

  test('have one digest in every clone, and another after any change', async () => {
    const files = { 'db/1.sql': 'a', 'db/2.sql': 'b' };
    const [one, other] = [folderWith(files), folderWith(files)];
    const digests = [await digestInputs(['db'], one)];
    expect(await digestInputs(['db/*'], other)).toBe(digests[0]);
    writeFileSync(join(one, 'db/1.sql'), 'c');
    digests.push(await digestInputs(['db'], one));
    renameSync(join(one, 'db/2.sql'), join(one, 'db/3.sql'));
    digests.push(await digestInputs(['db'], one));
    expect(new Set(digests).size).toBe(3);
  });
});
