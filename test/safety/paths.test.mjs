// What a label, a volume's contents or a user-writable folder can make root do: nothing.
import * as fs from 'node:fs';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { runFiles } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { helperIdle, rewindError, rewindJson } from '../lab/product.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { describeTree } from '../lab/tree.mjs';
import { addUser } from '../lab/users.mjs';

const dockerHost = useDockerHost({ type: 'ext4' });
const LABEL = ['--label', 'rewind.mounts=/data'];
let here, canary, untouched;

beforeEach(async () => {
  here = fs.mkdtempSync(`${dockerHost.filesystem.path}/`);
  canary = `${here}/canary`;
  await sh('mkdir -p -m 700 "$1" "$1/trees"; echo CANARY >"$1/file"', canary);
  untouched = describeTree(canary);
});
afterEach(() => expect(describeTree(canary)).toEqual(untouched));

/** A mount of its own, so that its snapshots have no place but in it, within the user's reach. */
const mountProject = () => sh('mkdir -p "$1/data"; mount --bind "$1" "$1"', `${here}/project`);

test('a system directory, a home or a project’s root is never swapped, whatever a label says', async () => {
  const { home } = await addUser('resident');
  await sh(
    'cd "$1"; mkdir -p repo/.git app compose "$2/.ssh"; touch app/package.json; ln -s /etc innocent',
    here,
    home,
  );
  const cases = [
    ['/etc', 'system directory'],
    ['/usr/lib', 'system directory'],
    ['/var', 'system directory'],
    [`${here}/innocent`, 'system directory'],
    [home, 'home directory'],
    [`${home}/..`, 'home directory'],
    [`${home}/.ssh`, 'keys'],
    [`${here}/repo`, 'project’s root'],
    [`${here}/app`, 'project’s root'],
    [`${here}/compose`, 'project’s root'],
    [dockerHost.dataRoot, 'Docker’s own storage'],
  ];
  for (const [index, [path, what]] of cases.entries()) {
    const compose = {
      project: 'p',
      service: `s${index}`,
      'project.working_dir': `${here}/compose`,
    };
    const labels = Object.entries(compose).flatMap(([key, value]) => [
      '-l',
      `com.docker.compose.${key}=${value}`,
    ]);
    // Never started: the mount is only on record.
    await docker(
      'create',
      '--name',
      `c${index}`,
      '-v',
      `${path}:/data`,
      ...LABEL,
      ...labels,
      'debian:bookworm',
      'true',
    );
    for (const verb of ['snapshot', 'restore']) {
      expect(await rewindError(verb, `c${index}`), path).toMatchObject({
        code: 'unsafe',
        message: expect.stringContaining(what),
      });
    }
  }
});

test('links and devices in a volume stay links and devices, through restores and deletion', async () => {
  const box = await runFiles('hostile');
  const live = `${dockerHost.dataRoot}/volumes/hostile-data/_data`;
  await sh(
    'cd "$1"; ln -s "$2" out; ln -s "$2/file" PG_VERSION; mkfifo dump; mknod zero c 1 5; mkdir real; echo own >real/file',
    live,
    canary,
  );
  await rewindJson('snapshot', 'hostile', 'base');
  const saved = describeTree(live);
  // The fourth restore rewrites the first one's undo point into a standby.
  for (let round = 0; round < 5; round++) {
    await sh('cd "$1"; rm -r real; ln -s "$2" real', await box.inside('/data'), canary);
    await rewindJson('restore', 'hostile');
    await helperIdle();
    expect(describeTree(live)).toEqual(saved);
  }
  for (const { id } of await rewindJson('list', 'hostile', '--all'))
    await rewindJson('delete', 'hostile', id);
  expect(await sh('grep -rl -D skip CANARY "$1" || true', dockerHost.store)).toBe('');
});

test('a mount inside a volume is refused', async () => {
  await runFiles('mounted');
  await rewindJson('snapshot', 'mounted');
  const inner = `${dockerHost.dataRoot}/volumes/mounted-data/_data/inner`;
  await sh('mkdir "$2"; mount --bind "$1" "$2"', canary, inner);
  for (const verb of ['snapshot', 'restore'])
    expect((await rewindError(verb, 'mounted')).message).toContain(`${inner} mounted inside`);
  await run('umount', [inner]);
});

test('a snapshot root that the user has replaced is not used, written to or emptied', async () => {
  await mountProject();
  const sideRoot = `${here}/project/.rewind`;
  const box = await runFiles('bound', { volumes: [`${here}/project/data:/data`], args: LABEL });
  await box.write('saved');
  const { id } = await rewindJson('snapshot', 'bound', 'base');
  await helperIdle();
  await box.write('live');
  fs.renameSync(sideRoot, `${sideRoot}.real`);

  const replacements = [
    'ln -s "$2" "$1"',
    'install -d -o 1234 "$1"; ln -s "$2" "$1/trees"',
    'install -d -o 1234 "$1" "$1/trees" "$1/trees/$3/0"; echo forged >"$1/trees/$3/0/value"',
  ];
  for (const script of replacements) {
    await sh(script, sideRoot, canary, id);
    for (const verb of ['snapshot', 'restore'])
      expect((await rewindError(verb, 'bound')).code).toBe('unsafe');
    expect(await box.read()).toBe('live');
    fs.rmSync(sideRoot, { recursive: true });
  }
  fs.renameSync(`${sideRoot}.real`, sideRoot);
  await rewindJson('restore', 'bound', 'base');
  expect(await box.read()).toBe('saved');
});

test.each(['ln -s "$2/file" "$1"', 'mkfifo "$1"'])(
  'a snapshot root’s .gitignore is never written through: %s',
  async (script) => {
    await mountProject();
    fs.mkdirSync(`${here}/project/.rewind`);
    const ignore = `${here}/project/.rewind/.gitignore`;
    await sh(script, ignore, canary);
    await runFiles('ignoring', { volumes: [`${here}/project/data:/data`], args: LABEL });
    await rewindJson('snapshot', 'ignoring');
    expect(fs.lstatSync(ignore)).toMatchObject({ mode: 0o100644, size: 2 });
  },
);

test('a data directory that has been replaced by a link is not swapped for what the link names', async () => {
  await sh('mkdir -p "$1/project/data"', here);
  const box = await runFiles('relinked', { volumes: [`${here}/project/data:/data`], args: LABEL });
  await box.write('saved');
  await rewindJson('snapshot', 'relinked');
  await sh('cd "$1/project"; mv data moved; ln -s "$2" data', here, canary);
  for (const verb of ['snapshot', 'restore'])
    expect((await rewindError(verb, 'relinked')).message).toContain('moved or replaced');
  await docker('kill', 'relinked');
  expect((await rewindError('restore', 'relinked')).code).toBe('unsafe');
});

test('a tree that is too deep is refused by name', async () => {
  const box = await runFiles('deep');
  await run('perl', ['-e', 'for (1..2100) { mkdir "d"; chdir "d" }'], {
    cwd: await box.inside('/data'),
  });
  expect(await rewindError('snapshot', 'deep')).toMatchObject({
    code: 'limitExceeded',
    message: expect.stringContaining('2,048 levels'),
  });
});
