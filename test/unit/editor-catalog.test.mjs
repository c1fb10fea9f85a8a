import { realpathSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { buildCatalog } from '../../extension/model/catalog';
import { snapshotTask } from '../../extension/tasks/definition';
import { Workplace } from '../../helper/client/compose/workplace';
import { dbOf, manifest, names, tempFolder } from './support.mjs';

test('the snapshots of a namesake in another folder have a project of their own', () => {
  const [blog, shop] = ['/blog/docker', '/shop/docker'].map((folder) => dbOf('docker', folder));
  const snapshots = [
    manifest({ ...blog, name: 'own' }),
    manifest({ ...shop, name: 'theirs', foreign: true }),
  ];
  const { roots } = buildCatalog({ forks: [], containers: [blog], snapshots }, []);
  expect(
    roots.map(({ selector, databases }) => [
      selector,
      databases.map((each) => names(each.snapshots)),
    ]),
  ).toEqual([
    [{ project: 'docker' }, [['own']]],
    [{ project: 'docker', folder: '/shop/docker' }, [['theirs']]],
  ]);
});

test('a task names a bare service only where that means this one', () => {
  const folder = realpathSync(tempFolder());
  writeFileSync(`${folder}/compose.yml`, 'name: shop');
  const containers = ['shop', 'staging'].map((project) => dbOf(project, folder));
  const { databases } = buildCatalog({ forks: [], containers, snapshots: [] }, [
    new Workplace(folder, undefined, {}),
  ]);
  expect(databases.map((each) => snapshotTask(each, folder).container)).toEqual([
    'db',
    'staging/db',
  ]);
});
