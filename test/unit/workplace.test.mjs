// Which Compose project a client's folder means.
import { mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { seenFrom } from '../../helper/client/compose/own-container';
import { composeProjectIn } from '../../helper/client/compose/project';
import { Workplace } from '../../helper/client/compose/workplace';
import { tempFolder } from './support.mjs';

function tree(texts) {
  const base = realpathSync(tempFolder());
  for (const [path, text] of Object.entries(texts)) {
    mkdirSync(dirname(join(base, path)), { recursive: true });
    writeFileSync(join(base, path), text);
  }
  return base;
}

describe('the name of a project', () => {
  const NAME = 'COMPOSE_PROJECT_NAME';
  const nameIn = (texts, env = {}, folder = '') => {
    const entries = Object.entries({ 'compose.yml': '', 'sub/file': '', ...texts });
    const base = tree(Object.fromEntries(entries.map(([path, text]) => [`My.App/${path}`, text])));
    return composeProjectIn(join(base, 'My.App', folder), env)?.name;
  };

  test.each([
    ['a byte order mark and CRLF', `\ufeff${NAME}=one\r\nA=b\r\n`, 'one'],
    ['PowerShell’s UTF-16', Buffer.from(`\ufeff${NAME}=one\r\n`, 'utf16le'), 'one'],
    ['export, spaces, quotes and a comment', `export ${NAME} = "one" # two\n`, 'one'],
    ['a colon', `${NAME}: one`, 'one'],
    ['the last of two', `${NAME}=two\n${NAME}='one'`, 'one'],
    ['variables', `A=x\n${NAME}=\${A}-\${B:-\${A}y}-$A\${A:+z}\${C-}`, 'x-xy-xz'],
    ['a line that is commented out', `# ${NAME}=one`, 'myapp'],
    ['a line inside another value', `KEY="a\n${NAME}=one\n"`, 'myapp'],
    ['a name that no project can have', `${NAME}=名前`, '名前'],
    ['an empty value', `${NAME}=`, 'myapp'],
  ])('from a .env with %s', (_, text, name) => {
    expect(nameIn({ '.env': text })).toBe(name);
  });

  test.each([
    ['its folder', {}, {}, 'sub', 'myapp'],
    ['its file', { 'compose.yml': '\ufeffname: "Shop.${A:-One}" # c\r\n' }, {}, '', 'shopone'],
    ['a file with CR alone', { 'compose.yml': 'name: shop\rservices:\r' }, {}, '', 'shop'],
    ['a file that is JSON', { 'compose.yml': '{"name": 2024}' }, {}, '', '2024'],
    ['an anchor', { 'compose.yml': 'x-n: &n shop\nname: *n' }, {}, '', 'shop'],
    ['no inner name', { 'compose.yml': 'volumes:\n  a:\n    name: b' }, {}, '', 'myapp'],
    ['a file that is broken below', { 'compose.yml': 'name: shop\na: [' }, {}, '', 'shop'],
    ['an override', { 'compose.yml': 'name: a', 'compose.override.yaml': 'name: b' }, {}, '', 'b'],
    ['the preferred file', { 'compose.yaml': 'name: a', 'compose.yml': 'name: b' }, {}, '', 'a'],
    ['.env before the file', { 'compose.yml': 'name: a', '.env': `${NAME}=b` }, {}, 'sub', 'b'],
    ['the nearer .env', { '.env': `${NAME}=a`, 'sub/.env': `${NAME}=b` }, {}, 'sub', 'b'],
    ['the environment first', { '.env': `${NAME}=a` }, { [NAME]: 'b' }, '', 'b'],
    ['an emptied variable', { '.env': `${NAME}=a` }, { [NAME]: '' }, '', 'myapp'],
    ['COMPOSE_FILE', { '.env': 'COMPOSE_FILE=sub/dev.yml:compose.yml' }, {}, '', 'sub'],
    [
      'COMPOSE_ENV_FILES',
      { a: `${NAME}=a`, b: `${NAME}=b` },
      { COMPOSE_ENV_FILES: 'a,b' },
      '',
      'b',
    ],
    ['no .env', { '.env': `${NAME}=a` }, { COMPOSE_DISABLE_ENV_FILE: 'true' }, '', 'myapp'],
    ['nothing beyond a submodule’s edge', { 'sub/.git': 'gitdir: x' }, {}, 'sub', undefined],
  ])('from %s', (_, texts, env, folder, name) => {
    expect(nameIn(texts, env, folder)).toBe(name);
  });
});

describe('the candidate that a folder means', () => {
  const FILES = {
    'src/shop/.git/HEAD': '',
    'src/shop/.git/worktrees/fix/commondir': '../..',
    'src/shop/compose.yml': '',
    'src/shop/app/file': '',
    'src/shop/admin/compose.yml': '',
    'src/shop/fix/.git': 'gitdir: ../.git/worktrees/fix',
    'src/shop/fix/compose.yml': 'name: shop',
    'src/fork/.git/HEAD': '',
    'src/fork/compose.yml': 'name: shop',
    'src/shop2/file': '',
    'src/blog/.git/HEAD': '',
    'src/blog/.devcontainer/compose.yml': '',
    'src/blog/docker/dev.yml': '',
    'src/blog/ops/compose.yml': '',
    'src/shop/twin/compose.yml': 'name: shop',
    'loose/one/file': '',
    'loose/two/file': '',
  };

  test.each([
    ['its own', 'src/shop/app', { shop: 'src/shop', admin: 'src/shop/admin' }, 'shop'],
    ['the nearer', 'src/shop/admin', { shop: 'src/shop', admin: 'src/shop/admin' }, 'admin'],
    ['none while the nearer is down', 'src/shop/admin', { shop: 'src/shop' }, undefined],
    ['none below while its own is down', 'src/shop', { admin: 'src/shop/admin' }, undefined],
    ['Compose’s, of two from one folder', 'src/shop', { ci: 'src/shop', shop: 'src/shop' }, 'shop'],
    ['one that was started with -p', 'src/shop', { ci: 'src/shop' }, 'ci'],
    ['none of two such', 'src/shop', { a: 'src/shop', b: 'src/shop' }, undefined],
    ['its own from before a move', 'src/shop', { shop: 'gone/shop' }, 'shop'],
    ['its own in a subfolder, from before a move', 'src/blog/ops', { ops: 'gone/blog/ops' }, 'ops'],
    ['no namesake whose folder is gone', 'src/blog/ops', { ops: 'gone/shop/ops' }, undefined],
    ['no namesake in the same checkout', 'src/shop/twin', { shop: 'src/shop' }, undefined],
    ['no namesake in another folder', 'src/shop', { shop: 'src/shop2' }, undefined],
    ['the stack that a worktree’s file names', 'src/shop/fix', { shop: 'src/shop' }, 'shop'],
    ['not that of another repository', 'src/fork', { shop: 'src/shop' }, undefined],
    ['the only one below, without a file', 'src/blog', { docker: 'src/blog/docker' }, 'docker'],
    ['the nearest above, without a file', 'loose/one', { a: 'loose', b: 'loose/one' }, 'b'],
    ['none, with several below', 'loose', { a: 'loose/one', b: 'loose/two' }, undefined],
    ['none in a repository below', 'src', { shop: 'src/shop' }, undefined],
    ['none from a folder whose name starts alike', 'src/shop2', { shop: 'src/shop' }, undefined],
    [
      'a Dev Container’s, by its usual name',
      'src/blog',
      { blog_devcontainer: 'host/blog' },
      'blog_devcontainer',
    ],
  ])('%s', (_, folder, projects, chosen) => {
    const base = tree(FILES);
    const candidates = Object.entries(projects).map(([project, at]) => ({
      ref: project,
      project,
      folder: join(base, at),
    }));
    expect(new Workplace(join(base, folder), undefined, {}).choose(candidates)?.ref).toBe(chosen);
  });

  test('is the same for every verb, and never another stack while its own is up', () => {
    const folder = join(tree(FILES), 'src/shop');
    const workplace = new Workplace(folder, undefined, {});
    const dev = { ref: 'dev/db', project: 'dev', folder };
    const gone = { ref: 'shop/db', project: 'shop', folder, removed: true };
    expect(workplace.choose([gone, dev], ['dev'])).toBe(dev);
    expect(workplace.choose([dev], ['dev', 'shop'])).toBeUndefined();
    expect(workplace.choose([gone, dev], ['dev', 'shop'])).toBe(gone);
  });

  test('is named after the link that the shell went through, as Compose names it', () => {
    const base = tree({ 'real/compose.yml': '' });
    symlinkSync('real', join(base, 'link'));
    const workplace = new Workplace(join(base, 'real'), undefined, { PWD: join(base, 'link') });
    expect(workplace.project.name).toBe('link');
  });

  test('in a container, is found through its mounts, and is no namesake elsewhere on the host', () => {
    const base = tree({ 'docker/compose.yml': '' });
    const container = { mounts: [{ source: '/home/ada/shop', destination: base }] };
    const choose = (folder) =>
      new Workplace(join(base, 'docker'), container, {}).choose([
        { ref: 'docker', project: 'docker', folder },
      ]);
    expect(choose('/home/ada/shop/docker')).toBeDefined();
    expect(choose('/home/ada/blog/docker')).toBeUndefined();
  });
});

test.each([
  ['/home/ada/shop', '/home/ada/shop/.devcontainer', '/work/.devcontainer'],
  ['/home/ada/shop', '/home/ada/shop2', undefined],
  ['/host_mnt/Users/ada/shop', '/Users/ada/shop', '/work'],
  ['/run/desktop/mnt/host/c/Users/ada/shop', 'C:\\Users\\ada\\shop\\db', '/work/db'],
])('with %s mounted, the host’s %s is %s', (source, folder, seen) => {
  expect(seenFrom({ mounts: [{ source, destination: '/work' }] }, folder)).toBe(seen);
});
