import { expect, test } from 'vitest';
import { ownerOf } from '../../helper/daemon/discovery/owner';
import { requireContainer, requireProject } from '../../helper/daemon/discovery/resolve';
import { container, thrownBy } from './support.mjs';

const composeLabels = (labels) =>
  Object.fromEntries(
    Object.entries(labels).map(([key, value]) => [`com.docker.compose.${key}`, value]),
  );

const service = (project, name, { number = '1', ...fields } = {}) =>
  container({
    id: `${project}${name}${number}`.padEnd(64, '0'),
    name: `${project}-${name}-${number}`,
    labels: composeLabels({
      project,
      service: name,
      oneoff: 'False',
      'container-number': number,
      'project.working_dir': `/src/${project}`,
    }),
    ...fields,
  });

test.each([
  ['a plain container', {}, 'db'],
  ['a service', { project: 'shop', service: 'pg', oneoff: 'False' }, 'shop/pg'],
  [
    'a replica',
    { project: 'shop', service: 'pg', oneoff: 'False', 'container-number': '2' },
    'shop/pg/2',
  ],
  ['"compose run"', { project: 'shop', service: 'pg', oneoff: 'True' }, 'db'],
  ['an image that Compose built', { project: 'shop', service: 'pg', version: '5.0.0' }, 'db'],
])('the snapshots of %s belong to its owner', (_, labels, owner) => {
  expect(ownerOf(container({ labels: composeLabels(labels) })).owner).toBe(owner);
});

test('a project’s label alone groups a container, which stays its own owner', () => {
  const labels = composeLabels({ project: 'supa' });
  expect(ownerOf(container({ labels }))).toMatchObject({ owner: 'db', project: 'supa' });
});

const ALL = [
  service('shop', 'db', { name: 'leftover', state: 'stopped', id: 'f'.repeat(64) }),
  service('shop', 'db'),
  service('shop', 'db', { number: '2' }),
  service('shop', 'cache'),
  service('blog', 'db'),
];

test.each([
  ['shop-cache-1', 'shop-cache-1'],
  ['/blog-db-1', 'blog-db-1'],
  ['shop/db', 'shop-db-1'],
  ['shop/db/2', 'shop-db-2'],
  ['f'.repeat(12), 'leftover'],
])('%s is the container %s', (ref, name) => {
  expect(requireContainer(ALL, ref).name).toBe(name);
});

test.each([
  ['db', 'ambiguousTarget', ['shop/db', 'shop/db/2', 'blog/db']],
  ['cache', 'containerNotFound', ['shop/cache']],
  ['f'.repeat(11), 'containerNotFound', []],
])('%s is never guessed at: the client gets the candidates', (ref, code, refs) => {
  const error = thrownBy(() => requireContainer(ALL, ref));
  expect([error.code, error.details.candidates.map((each) => each.ref)]).toEqual([code, refs]);
});

test('a project has one container for each owner', () => {
  expect(requireProject(ALL, 'shop').map(({ name }) => name)).toEqual([
    'shop-cache-1',
    'shop-db-1',
    'shop-db-2',
  ]);
});

test('only the project "." is left to the client’s folder', () => {
  expect(thrownBy(() => requireProject(ALL, '.')).details.candidates).toMatchObject([
    { ref: 'shop', folder: '/src/shop' },
    { ref: 'blog', folder: '/src/blog' },
  ]);
  expect(thrownBy(() => requireProject(ALL, 'shpo')).details).toEqual({});
});
