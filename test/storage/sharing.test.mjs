// Archives through pipes, of whole projects, and of more than the disk holds.
import * as fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { attempt, ROOT, sh } from '../../scripts/shell.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { CLI, deletePart, helperIdle, rewindError, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { asService } from '../projects/support.mjs';
import { contentsOf, createFiles, MB, snapshot, tarOf, treeOf } from './support.mjs';

const dockerHost = useDockerHost({ type: 'ext4', size: '512M' }, { keepContainers: true });
const folder = scratchFolder('sharing');
const COMMAND = `"${process.execPath}" "${CLI}"`;
const shell = (script) =>
  attempt('bash', ['-o', 'pipefail', '-c', script.replaceAll('db-rewind ', `${COMMAND} `)], {
    cwd: folder,
    timeout: 120_000,
  });
const namesOf = async (...what) => (await rewindJson('list', ...what)).map(({ name }) => name);

beforeAll(async () => {
  await sh('head -c 8M /dev/urandom >"$1/noise"', await createFiles(dockerHost, 'here'));
  await createFiles(dockerHost, 'there');
  await snapshot('here', 'seeded');
});

describe('"-"', () => {
  test('carries a snapshot from one command to another, with all words kept out of it', async () => {
    const piped = await shell('db-rewind export here seeded - --json | db-rewind import there -');
    expect(piped).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Imported "seeded"/) });
    const { snapshot: sent } = JSON.parse(piped.stderr);
    const [got] = await rewindJson('list', 'there');
    await sh('cmp "$1/noise" "$2/noise"', treeOf(dockerHost, sent), treeOf(dockerHost, got));
    expect(fs.readdirSync(folder)).toEqual([]);
  });

  test('takes any compression, and names a plain tar by the time', async () => {
    const { stdout } = await shell('echo 1 >f; tar -c f | zstd | db-rewind import there - --json');
    expect(JSON.parse(stdout).snapshot).toMatchObject({
      name: expect.stringMatching(/^\d{4}-\d\d-\d\d_/),
      files: 1,
    });
  });

  test.each([
    ['export here seeded - | head -c 1 >/dev/null', 1, /its reader has gone/],
    ['export here seeded - >/dev/full', 1, /no space left/],
    ['export here absent - --json', 1, /"snapshotNotFound"/],
    [
      'export here seeded - 2>/dev/null | head -c 3M | db-rewind import there - cut',
      1,
      /The input is cut short/,
    ],
    ['import there - </dev/null', 1, /The input is empty/],
    // The writer never closes the pipe, which must not hold back the refusal.
    ['import absent - <>pipe', 1, /no container "absent"/],
  ])('%s fails', async (script, code, message) => {
    const result = await shell(`rm -f pipe; mkfifo pipe; db-rewind ${script}`);
    expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) });
    expect(await namesOf('there')).not.toContain('cut');
  });

  test.each(['export here seeded -', 'import there -'])('%s refuses a terminal', async (words) => {
    const { code, stdout } = await shell(`script -qec 'db-rewind ${words}' /dev/null`);
    expect([code, stdout]).toEqual([2, expect.stringContaining('pipe')]);
  });
});

test('an exported file is what its name says, or is refused', async () => {
  await rewindJson('export', 'here', 'seeded', `${folder}/x.tar`);
  expect(fs.readFileSync(`${folder}/x.tar`).toString('latin1', 257, 262)).toBe('ustar');
  await rewindJson('import', 'there', `${folder}/x.tar`, 'plain');
  for (const name of ['x.tar.zst', 'x.ZIP', 'x.txz', 'x.tar.bz2', 'x.sql', 'x.sql.gz']) {
    const { hint } = await rewindError('export', 'here', 'seeded', `${folder}/${name}`);
    expect([hint, fs.existsSync(`${folder}/${name}`)]).toEqual([
      expect.stringContaining('.tar.gz'),
      false,
    ]);
  }
});

describe('a project', () => {
  const file = `${folder}/shop.tar.gz`;
  const projects = {};
  async function up(project) {
    const args = (service) => ['-v', `${project}_${service}:/data`, ...asService(project, service)];
    const run = (service) =>
      runDatabase('redis', `${project}-${service}`, 'redis:7.0', { args: args(service) });
    projects[project] = await Promise.all([run('cache'), run('queue')]);
  }
  const numbersOf = (project) => Promise.all(projects[project].map((each) => each.numbers()));

  beforeAll(async () => {
    await Promise.all([up('shop'), up('clone')]);
    for (const [n, each] of projects.shop.entries()) await each.query('RPUSH', 'log', n + 1);
    await rewindJson('snapshot', '--project', 'shop', 'seeded');
    await rewindJson('export', '--project', 'shop', 'seeded', file);
  });

  test('goes into one file, and into a project of another name as one snapshot', async () => {
    const { snapshots } = await rewindJson('import', '--project', 'clone', file);
    expect(snapshots.map(({ owner }) => owner).sort()).toEqual(['clone/cache', 'clone/queue']);
    expect((await rewindJson('restore', '--project', 'clone')).warnings).toEqual([]);
    expect(await numbersOf('clone')).toEqual([[1], [2]]);
  });

  test('is imported whole or not at all', async () => {
    await rewindJson('snapshot', 'clone/queue', 'taken');
    await shell(`gunzip <${file} | head -c -2000 >cut.tar`);
    await createFiles(dockerHost, 'half', ...asService('half', 'cache'));
    await helperIdle();
    const before = contentsOf(dockerHost);
    for (const [args, message] of [
      [['--project', 'clone', file, 'taken'], /clone\/queue already has/],
      [['--project', 'clone', `${folder}/cut.tar`, 'cut'], /cut short/],
      [['--project', 'half', file], /no container with data for queue/],
      [['there', file], /which of its services \(cache, queue\)/],
    ])
      expect((await rewindError('import', ...args)).message).toMatch(message);
    await helperIdle();
    expect(contentsOf(dockerHost)).toEqual(before);
  });

  test('gives one container its own service, and says what it left out', async () => {
    await projects.clone[1].wreck();
    const result = await rewindJson('import', 'clone/queue', file, 'part');
    expect(result).toMatchObject({
      leftOut: ['cache'],
      warnings: ['Left out these services: cache.'],
    });
    await rewindJson('restore', 'clone/queue', 'part');
    expect(await projects.clone[1].numbers()).toEqual([2]);
  });

  test('is not made from one database’s archive, nor exported with a part missing', async () => {
    const { snapshot } = await rewindJson('export', 'shop/cache', 'seeded', `${folder}/one.tgz`);
    const { hint } = await rewindError('import', '--project', 'clone', `${folder}/one.tgz`);
    expect(hint).toContain('into one container: clone/cache, clone/queue');
    await deletePart(dockerHost, snapshot);
    const error = await rewindError('export', '--project', 'shop', 'seeded', `${folder}/no.tgz`);
    expect(error.message).toContain('a part of it has been deleted');
  });

  test('the archive of format 2 still imports', async () => {
    const fixture = `${ROOT}/test/fixtures/archive-2/sample.tar.gz`;
    await Promise.all(projects.clone.map((each) => each.wreck()));
    await rewindJson('import', '--project', 'clone', fixture, 'sample');
    await rewindJson('restore', '--project', 'clone', 'sample');
    expect(await numbersOf('clone')).toEqual([[1], [2]]);
  });
});

describe('a small file that unpacks past the free space', () => {
  /** Far above what is used, and far below what any of these files holds. */
  const MEMORY_CAP = 400 * MB;
  const peakOf = (pid) =>
    1024 * /VmHWM:\s*(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1];

  async function refused(container, file) {
    await helperIdle();
    const [, ...references] = contentsOf(dockerHost);
    const preload = `data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))`;
    const args = ['--import', preload, CLI, 'import', container, `${folder}/${file}`, '--json'];
    const { stdout, stderr } = await attempt(process.execPath, args);
    expect(1024 * stderr.trim().split('\n').at(-1)).toBeLessThan(MEMORY_CAP);
    expect(peakOf((await ask('status')).pid)).toBeLessThan(MEMORY_CAP);
    expect(contentsOf(dockerHost).slice(1)).toEqual(references);
    return JSON.parse(stdout).error;
  }

  test.each(['gzip', 'zstd', 'xz -0', 'bzip2'])('is refused at its header: %s', async (program) => {
    const header = await tarOf([{ name: 'huge', pax: { size: String(2 ** 35) } }, '']);
    fs.writeFileSync(`${folder}/header`, header);
    await shell(`${program} <header >bomb; head -c 64M /dev/zero | ${program} >zeros
                 for n in {1..512}; do cat zeros; done >>bomb`);
    expect(await refused('there', 'bomb')).toMatchObject({
      code: 'noSpace',
      neededBytes: 2 ** 35 + 32 * MB,
    });
  });

  test('is refused unread, where it states its size', async () => {
    await shell(
      `mkdir many; cd many; truncate -s 8M {1..75}; tar -c . | zstd --stream-size=$(tar -c . | wc -c) >../stated`,
    );
    expect((await refused('there', 'stated')).neededBytes).toBeGreaterThan(600 * MB);
  });

  test.each([
    ['many small files', 'tar -cC many . | zstd'],
    ['one bare file', `{ printf 'SQLite format 3\\0'; head -c 600M /dev/zero; } | zstd`],
  ])('is refused before the disk is full: %s', async (_, script) => {
    await shell(`${script} >unstated`);
    expect((await refused('there', 'unstated')).code).toBe('noSpace');
    await helperIdle();
    expect(await dockerHost.filesystem.freeBytes()).toBeGreaterThan(200 * MB);
  });
});
