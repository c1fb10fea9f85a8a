// Stores that earlier releases wrote. Never regenerate these fixtures.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { filesOf, runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { ROOT, run } from '../../scripts/shell.mjs';
import { asService, touchedBy, writeFiles } from './support.mjs';

const dockerHost = useDockerHost({
  async beforeStart(dataRoot) {
    for (const name of ['store-format-1-every-volume', 'store-format-2'])
      await run('tar', ['-xzpf', `${ROOT}/test/fixtures/${name}.tar.gz`, '-C', dataRoot]);
  },
});
const inVolume = (name) => `${dockerHost.dataRoot}/volumes/${name}/_data`;

/** Two containers with a subpath each of one volume. */
async function runParts(project) {
  await docker('volume', 'create', project);
  writeFiles(inVolume(project), { 'a/value': 'live', 'b/value': 'live' });
  for (const part of ['a', 'b']) {
    const mount = ['--mount', `source=${project},target=/data,volume-subpath=${part}`];
    await runFiles(`part-${part}`, { volumes: [], args: [...mount, ...asService(project, part)] });
  }
  return () => Promise.all(['part-a', 'part-b'].map((name) => filesOf(name).read()));
}

test('a project’s snapshot from before 0.4 restores every volume that it holds, and says so', async () => {
  const volumes = ['source:/app', 'modules:/app/node_modules'];
  const app = await runFiles('app', { volumes, args: asService('old', 'app') });
  const db = await runFiles('db', { args: asService('old', 'db') });
  writeFiles(inVolume('source'), { 'package.json': 'live', 'new.js': 'new' });
  await db.write('live');
  const source = () => fs.readdirSync(inVolume('source')).sort();

  const preview = await rewindJson('restore', '--project', 'old', 'seeded', '--dry-run');
  const { warnings, replaced } = await rewindJson('restore', '--project', 'old', 'seeded');
  const whole = warnings.filter((text) => text.includes('restored whole'));
  expect(whole).toEqual([
    expect.stringMatching(/\/app of app.*project’s root/),
    expect.stringContaining('/app/node_modules'),
  ]);
  expect(preview).toMatchObject({ warnings, replaced });
  expect([
    await db.read(),
    await app.read('/app/package.json'),
    await app.read('/app/node_modules/value'),
  ]).toEqual(Array(3).fill('saved'));
  expect(source()).not.toContain('new.js');
  await rewindJson('undo', '--project', 'old');
  expect([await db.read(), source()]).toEqual(['live', ['new.js', 'node_modules', 'package.json']]);

  const archive = `${scratchFolder('archive')}/app.tar.gz`;
  await rewindJson('export', 'app', 'seeded', archive);
  const { snapshot } = await rewindJson('import', 'app', archive, 'imported');
  expect(snapshot.mounts).toEqual(['/app', '/app/node_modules']);
  expect((await rewindJson('diff', 'app', 'imported')).added).toBe(1);

  // The application's part of the old snapshot keeps the name, and must not come along.
  await rewindJson('snapshot', '--project', 'old', 'seeded', '--force');
  expect(touchedBy(await rewindJson('restore', '--project', 'old', 'seeded'))).toEqual([
    'db restarted',
  ]);
  expect(source()).toContain('new.js');
});

test('a subpath’s snapshot from before 0.4 holds its whole volume, and restores it', async () => {
  const values = await runParts('whole');
  const restored = await rewindJson('restore', 'part-a', 'seeded');
  expect(restored.warnings).toContainEqual(expect.stringContaining('all of the volume whole'));
  expect(touchedBy(restored)).toEqual(['part-a restarted', 'part-b restarted']);
  expect(await values()).toEqual(['saved a', 'saved b']);
  await rewindJson('undo', 'part-a');
  expect(await values()).toEqual(['live', 'live']);
  await rewindJson('restore', '--project', 'whole', 'seeded');
  expect(await values()).toEqual(['saved a', 'saved b']);
});

test('a store of format 2 restores its subpath alone', async () => {
  const values = await runParts('part');
  await rewindJson('restore', 'part-a', 'seeded');
  expect(await values()).toEqual(['saved a', 'live']);
});
