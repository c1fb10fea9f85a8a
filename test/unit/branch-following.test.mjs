import { mkdirSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { onOpen, onSwitch } from '../../extension/branches/branch-states';
import { followedIn } from '../../extension/branches/followed';
import { HeadTracker } from '../../extension/branches/head-tracker';
import { buildCatalog } from '../../extension/model/catalog';
import { Workplace } from '../../helper/client/compose/workplace';
import { dbOf, tempFolder, thrownBy } from './support.mjs';

describe('HEAD', () => {
  const DETACHED = '0123456789abcdef0123456789abcdef01234567';

  /** Each state is a branch or DETACHED, and after a space the folder of a rebase under way. */
  function changesThrough([first, ...rest]) {
    const folder = tempFolder();
    const git = join(folder, '.git');
    const enter = (state) => {
      const [head, rebase = ''] = state.split(' ');
      rmSync(git, { recursive: true, force: true });
      mkdirSync(join(git, rebase), { recursive: true });
      writeFileSync(
        join(git, 'HEAD'),
        head === DETACHED ? `${head}\n` : `ref: refs/heads/${head}\n`,
      );
    };
    enter(first);
    const tracker = new HeadTracker(folder, git);
    return rest.map((state) => {
      enter(state);
      const { kind, left, entered } = tracker.look();
      return kind === 'switched' ? `${left} to ${entered}` : kind;
    });
  }

  test.each([
    [
      'a switch',
      ['main', 'feature/login', 'main'],
      ['main to feature/login', 'feature/login to main'],
    ],
    ['a commit', ['main', 'main'], ['none']],
    ['a look at an old commit', ['main', DETACHED, 'main'], ['offBranch', 'none']],
    ['a switch by way of one', ['main', DETACHED, 'fix'], ['offBranch', 'main to fix']],
    [
      'a rebase',
      ['main', 'fix rebase-merge', 'fix rebase-apply', 'main'],
      ['offBranch', 'offBranch', 'none'],
    ],
    ['a window that opened detached', [DETACHED, 'main', 'fix'], ['none', 'main to fix']],
  ])('%s', (_, states, changes) => {
    expect(changesThrough(states)).toEqual(changes);
  });
});

describe('with states saved for main and café', () => {
  const database = (branch) => ({
    kind: 'database',
    container: { origin: branch && { branch } },
    snapshots: [{ name: 'branch: main' }, { name: 'branch: caf\u00e9' }],
  });
  const summary = ({ saveAs, belongsTo, offered }) => [saveAs, belongsTo, offered?.snapshot.name];

  test.each([
    [undefined, 'main', 'new', ['branch: main', 'new', undefined]],
    ['new', 'new', 'cafe\u0301', ['branch: new', 'new', 'branch: caf\u00e9']],
    ['main', 'main', 'fix', ['branch: main', 'fix', undefined]],
    ['fix', 'main', 'café', ['branch: main (not restored)', undefined, 'branch: caf\u00e9']],
    ['main', 'unsaved', 'café', ['branch: unsaved', 'unsaved', 'branch: caf\u00e9']],
    // A second window, which comes late to the switch.
    ['new', 'main', 'new', [undefined, undefined, undefined]],
  ])('data of %s, on a switch from %s to %s', (branch, left, entered, steps) => {
    expect(summary(onSwitch(database(branch), left, entered))).toEqual(steps);
  });

  test('one database of another branch is enough to protect a project’s state', () => {
    const project = { ...database(), kind: 'project', databases: ['main', 'fix'].map(database) };
    expect(onSwitch(project, 'main', 'café').saveAs).toBe('branch: main (not restored)');
  });

  test.each([
    [undefined, 'main', [undefined, undefined, undefined]],
    ['main', 'main', [undefined, undefined, undefined]],
    ['fix', 'main', [undefined, undefined, 'branch: main']],
    ['main', 'new', [undefined, 'new', undefined]],
  ])('data of %s, in a window that opens on %s', (branch, current, steps) => {
    expect(summary(onOpen(database(branch), current))).toEqual(steps);
  });
});

describe('in a project’s folder', () => {
  /** `seenAs` is the host's path of the folder, for an editor that runs in a container. */
  function follow(setting, seenAs) {
    const base = realpathSync(tempFolder());
    for (const path of ['blog', 'shop/.git', 'shop/fix/.git'])
      mkdirSync(join(base, path), { recursive: true });
    const containers = [
      dbOf('blog', `${seenAs ?? base}/blog`),
      dbOf('fix', `${seenAs ?? base}/shop/fix`),
      dbOf('shop', `${seenAs ?? base}/shop`),
      { name: 'lone', owner: 'lone' },
    ];
    const own = seenAs && { mounts: [{ source: seenAs, destination: base }] };
    const catalog = buildCatalog({ forks: [], containers, snapshots: [] }, [
      new Workplace(`${base}/shop`, own, {}),
    ]);
    return followedIn(catalog, `${base}/shop`, setting).map(({ selector }) => selector);
  }

  test.each([
    [[], [{ project: 'shop' }]],
    [['db'], [{ container: 'shop-db-1' }]],
    [
      ['blog/db', 'lone'],
      [{ container: 'blog-db-1' }, { container: 'lone' }],
    ],
  ])('the setting %j follows %j', (setting, selectors) => {
    expect(follow(setting)).toEqual(selectors);
    expect(follow(setting, '/Users/ada/src')).toEqual(selectors);
  });

  test('a name that means nothing is an error, not a branch left unsaved in silence', () => {
    expect(thrownBy(() => follow(['dv'])).code).toBe('containerNotFound');
  });
});
