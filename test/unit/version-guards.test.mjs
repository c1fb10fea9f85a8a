import { describe, expect, test } from 'vitest';
import { checkCompatible } from '../../helper/daemon/discovery/compatibility';
import { engineNamed } from '../../helper/daemon/engines/registry';
import { container, files, manifest } from './support.mjs';

test.each([
  ['postgres', { env: { PG_MAJOR: '17' } }, '17'],
  ['postgres', { env: { PG_VERSION: '9.6.24-1.pgdg90+1' } }, '9.6'],
  ['postgres', { env: { PATH: '/usr/lib/postgresql/16/bin:/bin' } }, '16'],
  ['postgres', { env: { BITNAMI_APP_NAME: 'postgresql', APP_VERSION: '15.4.0' } }, '15'],
  ['postgres', { env: { APP_VERSION: '2.0' } }, undefined],
  ['mysql', { env: { MARIADB_VERSION: '1:11.4.2+maria~ubu2404' } }, 'MariaDB 11.4.2'],
  ['mysql', { env: { MYSQL_VERSION: '8.4.0-1.el9' } }, 'MySQL 8.4.0'],
  ['mysql', { image: 'mariadb:10.6-focal' }, 'MariaDB 10.6'],
  ['mysql', { image: 'team/app:1.2' }, undefined],
  ['mongodb', { image: 'mongo:7.0.12' }, '7.0.12'],
  ['redis', { env: { VALKEY_VERSION: '8.1.0', REDIS_VERSION: '7.2.4' } }, 'Valkey 8.1.0'],
  ['redis', { image: 'redis:latest' }, undefined],
])('the %s server of %j is %s', (engine, fields, version) => {
  expect(engineNamed(engine).compatibility.serverVersion(container(fields))).toBe(version);
});

test.each([
  ['postgres', '15', '15', true],
  ['postgres', '15', '16', false],
  ['postgres', '9.5', '9.6', false],
  ['mysql', 'MySQL 8.0.36', 'MySQL 8.4.0', true],
  ['mysql', 'MySQL 8.4.0', 'MySQL 8.0.36', false],
  ['mysql', 'MariaDB 10.6.1', 'MariaDB 10.11.0', true],
  ['mysql', 'MariaDB 10.11.0', 'MariaDB 10.6.1', false],
  ['mysql', 'MySQL 8.0.36', 'MariaDB 11.4.2', false],
  ['mongodb', '4.4.29', '5.0.0', true],
  ['mongodb', '4.2.0', '5.0.0', false],
  ['mongodb', '7.0.1', '8.0.0', true],
  ['mongodb', '6.0.1', '8.0.0', false],
  ['mongodb', '8.0.0', '7.0.1', false],
  ['redis', 'Redis 6.2.0', 'Redis 7.0.15', true],
  ['redis', 'Redis 7.2.0', 'Redis 7.0.15', false],
  ['redis', 'Redis 7.2.0', 'Valkey 8.0.0', true],
  ['redis', 'Redis 7.4.0', 'Valkey 9.0.0', false],
  ['redis', 'Valkey 9.0.0', 'Redis 8.8.0', false],
])('%s data of %s in a server of %s: %s', (engine, data, server, opens) => {
  expect(engineNamed(engine).compatibility.canOpen(data, server)).toBe(opens);
});

test.each([
  [{ '/d/mariadb_upgrade_info': '11.4.2-MariaDB' }, 'MariaDB 11.4.2'],
  [{ '/d/mysql_upgrade_info': '5.7.44' }, 'MySQL 5.7.44'],
  [{}, undefined],
])('imported MySQL files with %j were last upgraded by %s', async (contents, version) => {
  const database = { files: files(contents), dataPath: '/d' };
  expect(await engineNamed('mysql').compatibility.lastUpgradeVersion(database)).toBe(version);
});

describe('restoring into a container of Postgres 15', () => {
  function check(snapshot, { env = { PG_MAJOR: '15' }, destinations = ['/data'] } = {}) {
    const mounts = destinations.map((destination) => ({ destination }));
    const database = {
      container: container({ image: 'postgres:15', env }),
      engine: engineNamed('postgres'),
      dataPath: '/data',
      files: {
        ...files({ '/data/PG_VERSION': '15\n' }),
        locate: async () => ({ mount: mounts[0] }),
      },
    };
    return checkCompatible(
      undefined,
      { database, mounts },
      manifest({ engineVersion: '15', dataPath: '/data', setup: {}, ...snapshot }),
    );
  }
  const only = (destination) => ({ mounts: [{ destination, depot: '.' }] });

  test.each([
    ['another version', { engineVersion: '14' }, {}, 'is from PostgreSQL 14'],
    [
      'another version, told by the live files',
      { engineVersion: '14' },
      { env: {} },
      'is PostgreSQL 15',
    ],
    ['another engine', { engine: 'redis', engineVersion: 'Redis 7.0' }, {}, 'holds Redis 7.0 data'],
    ['another data directory', { dataPath: '/data/pg' }, {}, 'looks in /data'],
    ['a mount that the container lacks', only('/wal'), {}, 'holds /wal'],
    [
      'no copy of the data’s mount',
      only('/wal'),
      { destinations: ['/data', '/wal'] },
      'does not hold /data',
    ],
  ])('refuses %s', async (_, snapshot, target, cause) => {
    await expect(check(snapshot, target)).rejects.toMatchObject({
      code: 'incompatible',
      message: expect.stringContaining(cause),
    });
  });

  test.each([
    ['the same set-up', {}, {}, []],
    ['another image', { imageId: 'sha256:2222' }, {}, [expect.stringContaining('another image')]],
    ['a new mount', {}, { destinations: ['/data', '/new'] }, [expect.stringContaining('/new')]],
  ])('accepts %s', async (_, snapshot, target, warnings) => {
    expect(await check(snapshot, target)).toEqual(warnings);
  });
});
