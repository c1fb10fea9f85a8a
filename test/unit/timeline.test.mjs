// Which row stands where, what it says, and what a picker offers first.
import { mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { composeFileArguments } from '../../extension/compose-up';
import { buildCatalog } from '../../extension/model/catalog';
import { byRecentUse, lastUsed, likeliestLive } from '../../extension/model/recency';
import { shownRoots, snapshotsIn, Timeline } from '../../extension/model/timeline';
import { describeLive, engineOf, labelOf } from '../../extension/ui/descriptions';
import { describePreview } from '../../extension/ui/restore-question';
import { Workplace } from '../../helper/client/compose/workplace';
import { dbOf, manifest, tempFolder } from './support.mjs';

const service = (name, engine = 'postgres', more) => ({
  ...{ name: `shop-${name}-1`, owner: `shop/${name}`, project: 'shop', service: name, engine },
  ...more,
});
const [app, db, cache] = [service('app', 'generic'), service('db'), service('cache', 'redis')];
const day = (number) => `2026-01-0${number}T00:00:00.000Z`;
const taken = (of, name, number, more) =>
  manifest({ ...of, name, createdAt: day(number), ...more });
const undoPoint = (of, restored, number) =>
  taken(of, 'undo-1', number, { kind: 'undo', description: `before restoring ${restored}` });

function outline(overview) {
  const timeline = new Timeline(buildCatalog(overview, []).roots);
  const textOf = (row) =>
    row.holds ??
    row.fork?.name ??
    (row.isPart ? row.target.label : (row.label ?? labelOf(row.snapshot)));
  const lines = (row) => [
    textOf(row),
    ...timeline
      .below(row)
      .flatMap(lines)
      .map((line) => ` ${line}`),
  ];
  return timeline.top.flatMap(lines);
}

test('each snapshot has one place, and what is no database is folded away', () => {
  expect(
    outline({
      containers: [app, cache, db, { name: 'archive', owner: 'archive', engine: 'generic' }],
      forks: [{ name: 'trial', owner: 'shop/db' }],
      snapshots: [
        undoPoint(db, 'own', 5),
        taken(db, 'the rest deleted', 4, { group: 'b' }),
        undoPoint(db, 'seeded', 3),
        taken(db, 'own', 2),
        ...[app, cache, db].map((each) => taken(each, 'seeded', 1, { group: 'a' })),
      ],
    }),
  ).toEqual([
    ...[
      'shop',
      ' cache',
      ' db',
      '  trial',
      '  Before restoring own',
      '  the rest deleted',
      '  own',
    ],
    ...['  undoPoints', '   Before restoring seeded'],
    ...[' seeded', '  cache', '  db', '  app', ' volumes', '  app', 'volumes', ' archive'],
  ]);
});

test('a project that is down is still this workspace’s', () => {
  const folder = realpathSync(tempFolder());
  writeFileSync(`${folder}/compose.yml`, 'name: shop');
  const overview = {
    forks: [],
    containers: [dbOf('blog', '/blog')],
    snapshots: [manifest(dbOf('shop', folder))],
  };
  const catalog = buildCatalog(overview, [new Workplace(folder, undefined, {})]);
  expect(shownRoots(catalog, true).map(({ label }) => label)).toEqual(['shop']);
});

test('the most recently used come first, and what a tool saved last', () => {
  const snapshots = [
    taken(db, 'branch: main', 9, { kind: 'automatic' }),
    undoPoint(db, 'from a terminal', 6),
    taken(db, 'never restored', 4),
    taken(db, 'from a terminal', 3),
    taken(db, 'from here', 2),
    taken(db, 'last', 1, { lastUsedAt: day(8) }),
  ];
  const nodes = buildCatalog({ forks: [], containers: [db], snapshots }, []).roots.flatMap(
    snapshotsIn,
  );
  expect(
    byRecentUse(nodes, { [snapshots[4].id]: day(7) }).map(({ snapshot }) => snapshot.name),
  ).toEqual([...['last', 'from here', 'from a terminal', 'never restored', 'branch: main']]);
});

test('of what was restored together, the status bar names a database that has changed', () => {
  const live = (number, changed, name = 'seeded') => ({
    live: { snapshot: { name }, at: day(number), changed },
  });
  const first = (...containers) =>
    likeliestLive(buildCatalog({ forks: [], containers, snapshots: [] }, []))[0].label;
  expect(
    first(
      { ...app, ...live(3, true) },
      { ...cache, ...live(2, false) },
      { ...db, ...live(1, true) },
    ),
  ).toBe('db');
  expect(first({ ...cache, ...live(2, false, 'newer') }, { ...db, ...live(1, true) })).toBe(
    'cache',
  );
});

test.each([
  ['MySQL', 'MariaDB 10.11.14', 'MariaDB 10.11'],
  ['MySQL', 'MySQL 8.4.0-1.el9', 'MySQL 8.4'],
  ['Redis', 'Valkey 9.1.0', 'Valkey 9.1'],
  ['Postgres', '15', 'Postgres 15'],
  ['MongoDB', '8.0.4', 'MongoDB 8.0'],
  ['Redis', undefined, 'Redis'],
])('%s at %s is named once', (engineTitle, engineVersion, shown) => {
  expect(engineOf({ engineTitle, engineVersion })).toBe(shown);
});

test('a long name does not push "changed" out of sight, and a doubt is said', () => {
  expect(describeLive({ snapshot: { name: 'feature/a-very-long-branch-2' }, changed: true })).toBe(
    'feature/a-v…anch-2, changed',
  );
  expect(describeLive({ snapshot: { name: 'seeded' } })).toBe('seeded, maybe changed');
});

test('the confirmation gives each warning, and why a server is not reloaded', () => {
  const [node] = buildCatalog(
    { forks: [], containers: [db], snapshots: [taken(db, 'seeded', 1)] },
    [],
  ).roots.flatMap(snapshotsIn);
  const steps = ['db', 'vpn'].map((container) => ({ container, action: 'restart' }));
  const preview = {
    steps,
    warnings: ['Another image.'],
    fellBack: true,
    restartReason: 'It has a replica.',
  };
  expect(describePreview(node, preview)).toMatch(
    /db and vpn restart\.\nIt has a replica\.\n\nWarning: Another image\./,
  );
  expect(describePreview(node, { steps: [], warnings: [] })).toContain('nothing is started');
});

test('a workspace that is down does not take another’s snapshot for its last used', () => {
  const folder = realpathSync(tempFolder());
  writeFileSync(`${folder}/compose.yaml`, 'name: shop');
  const blog = { name: 'blog', owner: 'blog', engine: 'postgres' };
  const snapshots = [
    taken(blog, 'theirs', 2, { lastUsedAt: day(2) }),
    taken(db, 'ours', 1, { folder, lastUsedAt: day(1) }),
  ];
  const nameIn = (workplaces) =>
    lastUsed(buildCatalog({ forks: [], containers: [blog], snapshots }, workplaces)).snapshot.name;
  expect([nameIn([new Workplace(folder)]), nameIn([])]).toEqual(['ours', 'theirs']);
});

test('a project is brought up from the files that it was made from, or not at all', () => {
  const here = tempFolder();
  mkdirSync(`${here}/docker`);
  for (const file of ['docker/dev.yml', 'more.yml', '.env.dev'])
    writeFileSync(`${here}/${file}`, '');
  const given = (files, envFiles = []) =>
    composeFileArguments({ folder: '/host/shop', compose: { files, envFiles } }, here).join(' ');
  expect(given(['/host/shop/docker/dev.yml', 'more.yml'], ['/host/shop/.env.dev'])).toBe(
    '--project-directory . -f docker/dev.yml -f more.yml --env-file .env.dev',
  );
  for (const file of ['/host/shop/deleted.yml', '-']) expect(() => given([file])).toThrow(file);
  expect(composeFileArguments({}, here)).toEqual([]);
});
