// A project's snapshot, and its restore, are one thing.
import { expect, test } from 'vitest';
import { composeProject } from '../lab/compose.mjs';
import { filesOf } from '../lab/containers.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';

useDockerHost();

async function makeProject(name, services = ['db', 'cache']) {
  const service = (each) => ({
    ...{ image: 'debian:bookworm', command: 'sleep inf', network_mode: 'host' },
    ...{ stop_grace_period: '0s', volumes: [`${each}:/data`] },
  });
  const project = composeProject(
    name,
    Object.fromEntries(services.map((each) => [each, service(each)])),
    services,
  );
  await project.compose('up', '-d');
  const boxes = services.map((each) => filesOf(`${name}-${each}-1`));
  const write = (text) => Promise.all(boxes.map((box) => box.write(text)));
  await write('saved');
  await rewindJson('snapshot', '--project', name, 'two');
  return {
    write,
    read: () => Promise.all(boxes.map((box) => box.read())),
    list: async () =>
      (await rewindJson('list', '--project', name)).map(
        (each) => `${each.name}${each.pinned ? ', pinned' : ''}`,
      ),
  };
}

test('no action on one database breaks it or gets past its pin', async () => {
  const shop = await makeProject('shop');
  const archive = `${scratchFolder('export')}/db.tar`;
  await rewindJson('export', 'shop/db', 'two', archive);
  expect((await rewind(['pin', 'shop/cache', 'two'])).stdout).toMatch(/shop-cache-1, shop-db-1/);
  await shop.write('later');
  for (const args of [
    ['snapshot', 'shop/db', 'two'],
    ['snapshot', 'shop/db', 'two ', '--force'],
    ['import', 'shop/db', archive, '--force'],
    ['delete', 'shop/db', 'two'],
    ['delete', 'shop/db', 'two', '--force'],
  ])
    expect((await rewindError(...args)).message).toMatch(
      /project shop’s pinned snapshot.*shop\/cache/,
    );
  expect((await rewindJson('prune', 'shop/db', '--keep', '0')).pinned).toHaveLength(1);

  await rewindJson('unpin', 'shop/db', 'two');
  expect(await rewindJson('prune', 'shop/db', '--keep', '0')).toMatchObject({
    pruned: [],
    warnings: [expect.stringMatching(/"two" stays.*project shop/)],
  });
  // It is not among the newest of one database, and is of the other.
  await rewindJson('snapshot', 'shop/db', 'own');
  expect((await rewindJson('prune', '--keep', '1')).pruned).toEqual([]);
  await rewindJson('rename', 'shop/db', 'two', 'both');
  expect(await shop.list()).toEqual(['own', 'both', 'both']);
  await rewindJson('restore', '--project', 'shop', 'both');
  expect(await shop.read()).toEqual(['saved', 'saved']);
  await rewindJson('prune', '--project', 'shop', '--keep', '0');
  expect(await shop.list()).toEqual([]);
});

test('undo takes back the project’s restore whole, or says why not', async () => {
  const blog = await makeProject('blog');
  const undo = async (...args) => (await rewind(['undo', ...args])).stdout;
  await blog.write('mine');
  await rewindJson('restore', 'blog/db', 'two');
  expect((await rewindError('undo', '--project', 'blog')).message).toMatch(/was of blog\/db alone/);
  await undo('blog/db');

  await rewindJson('restore', '--project', 'blog', 'two');
  await undo('blog/db');
  expect(await blog.read()).toEqual(['mine', 'saved']);
  expect(await undo('--project', 'blog')).toMatch(
    /^Undid the last restore of blog-cache-1, blog-db-1/,
  );
  expect(await blog.read()).toEqual(['mine', 'mine']);

  await rewindJson('restore', '--project', 'blog', 'two');
  const verbs = [];
  for (let count = 0; count < 4; count++)
    verbs.push(`${(await undo('--project', 'blog')).slice(0, 5)} ${await blog.read()}`);
  expect(verbs).toEqual([
    'Undid mine,mine',
    'Redid saved,saved',
    'Undid mine,mine',
    'Redid saved,saved',
  ]);

  for (let count = 0; count < 4; count++) await rewindJson('restore', 'blog/db', 'two');
  const { hint } = await rewindError('undo', '--project', 'blog');
  await rewindJson(.../"db-rewind (.*?)"/.exec(hint)[1].split(' '));
  expect(await blog.read()).toEqual(['mine', 'mine']);
});

test('one database’s archive is imported on its project, and keeps its time', async () => {
  await makeProject('solo', ['db']);
  const archive = `${scratchFolder('export')}/db.tar`;
  const { snapshot } = await rewindJson('export', 'solo/db', 'two', archive);
  expect(
    (await rewindJson('import', '--project', 'solo', archive, 'again')).snapshots,
  ).toMatchObject([{ owner: 'solo/db', name: 'again', imported: { takenAt: snapshot.createdAt } }]);
  await rewindJson('restore', '--project', 'solo', 'again');
  await makeProject('pair');
  expect((await rewindError('import', '--project', 'pair', archive, 'again')).hint).toMatch(
    /pair\/cache.*pair\/db/,
  );
});
