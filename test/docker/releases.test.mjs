// The main story on each kind of Docker that Rewind supports. All other tests use the first.
import { readFileSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { attempt } from '../../scripts/shell.mjs';
import { composeProject } from '../lab/compose.mjs';
import { hasConda } from '../lab/conda.mjs';
import { docker } from '../lab/daemon.mjs';
import { OLDEST_DOCKER } from '../lab/docker-releases.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { freshPort, PASSWORD, postgresAt } from '../lab/postgres.mjs';
import { helperIdle, rewind, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';

const SEED = "CREATE TABLE pets (name text); INSERT INTO pets VALUES ('cat'), ('dog');";

test.skipIf(!hasConda())('the lab runs Compose 5', async () => {
  // conda-forge's build calls its version "dev", but Go records the module that it was built from.
  const { stdout } = await attempt('docker', ['info', '--format', '{{json .ClientInfo.Plugins}}']);
  const { Path } = JSON.parse(stdout).find(({ Name }) => Name === 'compose');
  expect(readFileSync(Path).includes('\nmod\tgithub.com/docker/compose/v5\t')).toBe(true);
});

describe.each([
  ['Docker 28', {}, /^28\..* overlay2$/],
  ['Docker 28 with the containerd image store', { imageStore: 'containerd' }, /^28\..* overlayfs$/],
  [
    'Docker 20.10',
    { release: OLDEST_DOCKER },
    /^20\.10\..* overlay2$/,
    ['/usr/bin/docker-compose'],
  ],
])('on %s', (_, options, versionAndDriver, compose) => {
  useDockerHost(options);

  test('the daemon is that one', async () => {
    const info = await docker('info', '--format', '{{.ServerVersion}} {{.Driver}}');
    expect(info).toMatch(versionAndDriver);
  });

  describe.each(['sudo', 'container'])('through the %s launcher', (launcher) => {
    beforeAll(() => vi.stubEnv('REWIND_LAUNCHER', launcher));
    afterAll(() => rewind(['helper', 'stop']).finally(vi.unstubAllEnvs));

    test('a Compose database is saved, restored, undone, and outlives "down -v"', async () => {
      const { project, db } = shop(`shop-${launcher}`, compose);
      const pets = () => db.column('SELECT name FROM pets ORDER BY 1');
      const here = async (...args) => {
        const { stdout, stderr, code } = await rewind([...args, '--json'], { cwd: project.folder });
        expect(code, stderr).toBe(0);
        return JSON.parse(stdout);
      };
      await project.compose('up', '-d');
      // At once: the snapshot has to wait for the image's temporary server to seed and leave.
      expect(await here('snapshot', 'db', 'seeded')).toMatchObject({
        method: 'reflink',
        mode: 'freeze',
        warnings: [],
        snapshots: [{ owner: `${project.name}/db`, engine: 'postgres', engineVersion: '15' }],
      });
      expect((await rewindJson('doctor'))[0].message).toMatch(`${launcher}, because`);

      await db.query("UPDATE pets SET name = 'oops'");
      await helperIdle();
      expect((await here('inspect', 'db')).standby).toMatchObject({ settled: true });
      expect(await here('restore', 'db')).toMatchObject({ fromStandby: true, warnings: [] });
      expect(await pets()).toEqual(['cat', 'dog']);
      await here('undo', 'db');
      expect(await pets()).toEqual(['oops', 'oops']);

      await here('snapshot', '--project', '.', 'wrecked');
      await project.compose('down', '-v');
      await project.compose('up', '-d');
      await here('restore', '--project', '.', 'wrecked');
      expect(await pets()).toEqual(['oops', 'oops']);
    });
  });
});

function shop(name, compose) {
  const seeds = scratchFolder('initdb');
  writeFileSync(`${seeds}/pets.sql`, SEED);
  const port = freshPort();
  const db = {
    image: 'postgres:15',
    environment: [`POSTGRES_PASSWORD=${PASSWORD}`],
    ports: [`127.0.0.1:${port}:5432`],
    volumes: ['data:/var/lib/postgresql/data', `${seeds}:/docker-entrypoint-initdb.d:ro`],
  };
  return { project: composeProject(name, { db }, ['data'], compose), db: postgresAt(port) };
}
