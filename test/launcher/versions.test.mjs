// Two versions of Rewind on one Docker, as a project's copy and the extension's can be.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { attempt, until } from '../../scripts/shell.mjs';
import { column, remains, seededPostgres } from '../forks/support.mjs';
import { CLI } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { copyOfProduct, version } from './client.mjs';
import { HELPER, helperNames, output } from './support.mjs';

const dockerHost = useDockerHost();

/** Docker allows no "+" in a name, and the whole of this would not fit in a socket's path. */
const OTHER = `99.0.0-beta.1+${'0123456789'.repeat(8)}`;

function buildOf(otherVersion) {
  const folder = copyOfProduct();
  for (const file of [`${folder}/cli.js`, `${folder}/helper.js`])
    writeFileSync(file, readFileSync(file, 'utf8').replaceAll(`"${version}"`, `"${otherVersion}"`));
  return `${folder}/cli.js`;
}

test.each(['sudo', 'container'])(
  'through %s, each version has its own helper and forks, and they share the snapshots',
  async (launcher) => {
    process.env.REWIND_LAUNCHER = launcher;
    const [ours, theirs] = [CLI, buildOf(OTHER)].map(
      (cli) =>
        (...args) =>
          output(attempt(process.execPath, [cli, ...args, '--json'])),
    );
    const name = `db-${launcher}`;
    const db = await seededPostgres(name);
    const ourFork = await ours('fork', 'create', name, 'seeded');
    await column(ourFork.url, 'UPDATE t SET n = 2');
    const { pid } = await ours('helper', 'status');
    expect((await theirs('helper', 'status')).running).toBe(false);

    const theirFork = await theirs('fork', 'create', name, 'seeded');
    const status = await theirs('helper', 'status');
    expect(status.version).toBe(OTHER);
    expect(status.pid).not.toBe(pid);
    if (launcher === 'container')
      expect((await helperNames()).split('\n').sort()).toEqual([HELPER, status.container].sort());
    expect(await ours('fork', 'list')).toMatchObject([{ id: ourFork.id }]);
    expect(await theirs('fork', 'list')).toMatchObject([{ id: theirFork.id }]);

    await theirs('snapshot', name, 'theirs');
    await theirs('restore', name, 'seeded');
    expect(await db.column('SELECT n FROM t')).toEqual([1]);
    await ours('restore', name, 'theirs');
    expect(await db.column('SELECT n FROM t')).toEqual([0]);
    expect(await column(theirFork.url, 'SELECT n FROM t')).toEqual([1]);

    expect(await theirs('helper', 'stop')).toEqual({ stopped: true, pid: status.pid });
    await expect(column(theirFork.url, 'SELECT 1')).rejects.toThrow();
    expect(await ours('helper', 'status')).toMatchObject({ pid, version, forks: 1 });
    expect(await column(ourFork.url, 'SELECT n FROM t')).toEqual([2]);

    await ours('helper', 'stop');
    await until('both helpers to go', async () => !(await helperNames()));
    expect(await remains(dockerHost)).toEqual([]);
  },
);
