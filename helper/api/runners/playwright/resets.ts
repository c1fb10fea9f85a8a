// A configuration can add no fixture, but it can give an option as one. Playwright sets up
// `testIdAttribute` before every test, and before every beforeAll and afterAll hook.
import { setTimeout as sleep } from 'node:timers/promises';
import { GLOBAL_DEPTH, MAIN_WORKER } from '../../../client/redirect/routes';
import { FileForks, type Ticket } from '../worker';
import type { Suites } from './suites';

export interface Use {
  testIdAttribute?: unknown;
}

interface TestInfo {
  /** The file, the groups, and the test. */
  titlePath: string[];
  /** Zero until the test's own function has ended. */
  duration: number;
  status?: string;
  expectedStatus: string;
  project: { name: string };
  config: { workers: number; projects: { dependencies: string[] }[] };
}

let forks: FileForks | undefined;
let last: TestInfo | undefined;

export function withResets(use: Use, tickets: Map<string, Ticket>, suites: Suites): Use {
  const { testIdAttribute = 'data-testid' } = use;
  if (typeof testIdAttribute === 'function') return use;
  const fixture = async (
    // Playwright reads a fixture's dependencies from this pattern.
    // eslint-disable-next-line no-empty-pattern
    {},
    provide: (value: unknown) => Promise<void>,
    info: TestInfo,
  ): Promise<void> => {
    if (info.config.workers > 1)
      throw new Error('Rewind: the tests share one server and its fork, so leave out --workers.');
    if (!forks) await (forks = new FileForks([...tickets.values()], MAIN_WORKER)).acquire();
    await around(forks, suites, info, () => provide(testIdAttribute));
  };
  return { ...use, testIdAttribute: fixture };
}

async function around(
  forks: FileForks,
  suites: Suites,
  info: TestInfo,
  run: () => Promise<void>,
): Promise<void> {
  const isAfterAll = info.duration > 0;
  // What a set-up project writes, such as a login, is for all the tests that depend on it.
  const isSetUp = info.config.projects.some(({ dependencies }) =>
    dependencies.includes(info.project.name),
  );
  if (last !== info) {
    const isNewFile = last?.titlePath[0] !== info.titlePath[0];
    last = info;
    suites.settingUp = undefined;
    await forks.ask('reset', suites.depth, isNewFile);
  } else if (suites.settingUp !== undefined && !isAfterAll && !isSetUp) {
    // This is the same test again, so what ran before was one of its beforeAll hooks.
    await forks.ask('mark', suites.settingUp);
  }
  // So that the test's duration is never zero.
  await sleep(2);
  await run();
  if (isSetUp) await forks.ask('mark', GLOBAL_DEPTH, true);
  else if (!isAfterAll && info.duration > 0 && info.status !== info.expectedStatus)
    await forks.afterFailure(info.titlePath.join(' > '));
}
