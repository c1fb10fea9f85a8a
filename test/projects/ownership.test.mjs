// Which project a folder means, and whose snapshots are used.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { deriveImage, runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { rewind, rewindError, rewindJson } from '../lab/product.mjs';
import { ask, HELPER } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { ROOT, sh } from '../../scripts/shell.mjs';
import { asService, idle, inFolder, writeFiles } from './support.mjs';

useDockerHost();
const stack = (more) =>
  JSON.stringify({ services: { db: idle(['data:/data']) }, volumes: { data: {} }, ...more });

/** A repository with a Compose file, and a worktree of it inside. */
async function checkouts(name) {
  const folder = `${scratchFolder('repository')}/${name}`;
  writeFiles(folder, { 'compose.yaml': stack(), 'src/index.js': '' });
  await sh(
    `cd "$1"; git init -q; git add .; git -c user.name=T -c user.email=t@example.com commit -qm first
     git worktree add -q .worktrees/feature`,
    folder,
  );
  return [inFolder(folder), inFolder(`${folder}/.worktrees/feature`)];
}

async function seed(project, value, name = 'seeded') {
  await project.compose('up', '-d');
  const db = await project.filesOf('db');
  await db.write(value);
  const { id } = await project.json('snapshot', 'db', name);
  await db.write(`later ${value}`);
  return { ...db, id };
}

test('a worktree never reaches the main checkout’s database, unless it names that stack', async () => {
  const [main, feature] = await checkouts('shop');
  const db = await seed(main, 'main');
  const { code, stderr } = await feature.rewind('run', 'db', 'seeded', '--', 'true');
  expect([code, stderr]).toEqual([1, expect.stringMatching(/project "feature"[^]*say shop\/db/)]);
  expect((await feature.error('restore', '--project')).message).toContain('project "feature"');
  expect((await feature.error('delete', 'db', 'seeded')).code).toBe('containerNotFound');
  fs.rmSync(`${feature.folder}/compose.yaml`);
  expect((await feature.error('restore', 'db')).code).toBe('containerNotFound');
  const elsewhere = inFolder(main.folder, { COMPOSE_PROJECT_NAME: 'ci' });
  expect((await elsewhere.error('restore', 'db')).message).toContain(
    '"ci" (by COMPOSE_PROJECT_NAME)',
  );
  expect(await db.read()).toBe('later main');

  writeFiles(feature.folder, {
    'compose.yaml': stack(),
    '.env': '\ufeffCOMPOSE_PROJECT_NAME="shop" # one stack\r\n',
  });
  await inFolder(`${feature.folder}/src`).json('restore', 'db', 'seeded');
  expect(await db.read()).toBe('main');
});

test('a second worktree’s stack is told where the snapshot is, and takes it with --from', async () => {
  const [main, feature] = await checkouts('blog');
  const source = await seed(main, 'main');
  await main.json('snapshot', '--project', '.', 'whole');
  await feature.compose('up', '-d');
  const db = await feature.filesOf('db');
  await db.write('own');
  for (const name of ['seeded', source.id]) {
    const { message, hint } = await feature.error('restore', 'db', name);
    expect([message, hint]).toEqual([
      expect.stringContaining(`blog/db in ${main.folder}`),
      expect.stringContaining('--from blog/db'),
    ]);
  }
  expect((await feature.error('restore', '--project', '.', 'whole')).hint).toContain(
    '--from blog.',
  );

  const { stdout } = await feature.rewind('restore', 'db', 'seeded', '--from', 'blog/db');
  expect(stdout).toContain('Restored feature-db-1 to "seeded"');
  expect([await db.read(), await source.read()]).toEqual(['main', 'later main']);
  await feature.json('undo', 'db');
  expect(await db.read()).toBe('own');
  await feature.json('restore', '--project', '.', '--from', 'blog');
  expect(await db.read()).toBe('later main');
  expect(await main.json('list', 'db', '--all')).toMatchObject([
    { name: 'whole' },
    { name: 'seeded' },
  ]);
  expect((await feature.error('restore', 'db', 'typo', '--from', 'nobody')).hint).toContain(
    'db-rewind list',
  );
});

test('--from keeps the guard on versions and engines', async () => {
  await runDatabase(
    'redis',
    'newer',
    await deriveImage('redis:7.4', 'redis:7.0', 'ENV REDIS_VERSION=7.4.0'),
  );
  await rewindJson('snapshot', 'newer', 'base');
  await runDatabase('redis', 'older', 'redis:7.0');
  expect((await rewindError('restore', 'older', 'base', '--from', 'newer')).code).toBe(
    'incompatible',
  );
});

test('two projects of one name neither use, replace nor delete each other’s snapshots', async () => {
  const base = scratchFolder('namesakes');
  writeFiles(base, { 'shop/docker/compose.yml': stack(), 'blog/docker/compose.yml': stack() });
  const [shop, blog] = ['shop', 'blog'].map((name) => inFolder(`${base}/${name}/docker`));
  const { id } = await seed(shop, 'shop');
  expect((await blog.error('restore', 'db')).message).toContain(`another folder, ${shop.folder}`);
  await shop.compose('down', '-v');

  await blog.compose('up', '-d');
  for (const name of [[], ['seeded'], [id]])
    expect((await blog.error('restore', 'db', ...name)).hint).toContain('--from docker/db');
  const db = await seed(blog, 'blog');
  await blog.json('snapshot', 'db', 'seeded', '--force');
  await blog.json('restore', 'db', 'seeded', '--from', 'docker/db');
  expect(await db.read()).toBe('shop');
  await blog.json('restore', 'db', 'seeded');
  expect(await db.read()).toBe('later blog');
  expect((await rewind(['list'])).stdout).toContain(`of another folder, ${shop.folder}`);
  expect((await ask('overview')).snapshots.filter(({ foreign }) => foreign)).toMatchObject([
    { id },
  ]);
  expect(
    (await rewindJson('prune', '--keep', '1', '--dry-run')).pruned.map(({ owner }) => owner),
  ).not.toContain('docker/db');
  expect(await shop.json('list', 'db')).toMatchObject([{ id }]);

  await blog.compose('down', '-v');
  expect((await rewindError('delete', 'docker/db', 'seeded')).code).toBe('ambiguousTarget');
  await blog.json('delete', 'db', 'seeded');
  const again = await seed(shop, 'again', 'other');
  expect((await shop.error('undo', 'db')).hint).toContain(
    `undo point from the folder ${blog.folder}`,
  );
  await shop.json('restore', 'db', 'seeded');
  expect(await again.read()).toBe('shop');
});

test('a project that is reached through a link is the same project', async () => {
  const base = scratchFolder('linked');
  await sh('cd "$1"; mkdir -p real/app; ln -s real link', base);
  const runIn = (way) => runFiles('linked', { args: asService('app', 'db', `${base}/${way}/app`) });
  await runIn('link');
  await rewindJson('snapshot', 'linked', 'base');
  await docker('rm', '-f', 'linked');
  await runIn('real');
  await inFolder(`${base}/link/app`).json('restore', 'db', 'base');
});

test('inside a Dev Container, a service is that container’s own project’s', async () => {
  const base = scratchFolder('dev');
  const projects = ['shop', 'blog'].map((name) => {
    const volumes = [
      '../..:/workspaces',
      '/run/docker.sock:/var/run/docker.sock',
      `${ROOT}/dist:/rewind:ro`,
    ];
    const app = idle(volumes, { image: 'node:24-bookworm-slim', network_mode: 'service:db' });
    // The root's own Compose file is for those who work without the container.
    writeFiles(`${base}/${name}`, {
      '.git/HEAD': '',
      'compose.yaml': stack(),
      '.devcontainer/compose.yaml': stack({ services: { app, db: idle(['data:/data']) } }),
    });
    const variables = { COMPOSE_PROJECT_NAME: `dev_${name}` };
    return inFolder(`${base}/${name}/.devcontainer`, variables);
  });
  await Promise.all(projects.map(({ compose }) => compose('up', '-d')));
  const inside = async (folder, ...args) => {
    const script = 'node /rewind/cli.js "$@" --json || true';
    return JSON.parse(
      await docker('exec', '-w', folder, 'dev_shop-app-1', 'sh', '-c', script, 'sh', ...args),
    );
  };
  expect((await inside('/workspaces/shop', 'db')).owner).toBe('dev_shop/db');
  expect((await inside('/workspaces/shop', 'snapshot', '--project', '.')).snapshots).toMatchObject([
    { owner: 'dev_shop/db' },
  ]);
  expect((await inside('/workspaces/blog', 'db')).error.message).toContain('project "blog"');
  await docker('rm', '-f', HELPER);
});
