// db-rewind/playwright
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { checkOptions, type RunnerOptions } from '../options';
import { keyOf, openPool, redirectToMain } from '../pools';
import { requireSupported } from '../versions';
import type { Ticket } from '../worker';
import { withResets, type Use } from './resets';
import { Suites, type Test } from './suites';

export type { RunnerOptions } from '../options';

interface Given {
  use?: Use;
  projects?: { use?: Use }[];
  webServer?: object | object[];
}

const tickets = new Map<string, Ticket>();
let suites: Suites | undefined;

/**
 * Adds to a Playwright configuration: the tests and the servers that `webServer` starts are redirected
 * to one fork, which is reset before each test. So there is one worker.
 */
export function rewind<Config extends object>(options: RunnerOptions, config?: Config): Config {
  checkOptions(options);
  const { use = {}, projects, webServer }: Given = config ?? {};
  const cwd = resolve(options.cwd ?? '.');
  const key = keyOf(options, '');
  const { argv, env } = process;
  const load = createRequire(join(cwd, 'index.js'));
  // Every worker loads the configuration too, and so do commands that run no test.
  if (
    env[key] === undefined &&
    argv.some((word) => /^test(-server)?$/.test(word)) &&
    !argv.includes('--list')
  ) {
    const manifest = load('@playwright/test/package.json') as { version: string };
    requireSupported('@playwright/test', manifest.version);
    const pool = openPool(options, cwd);
    env[key] = JSON.stringify(pool.ticket);
    redirectToMain([pool], { needs: 'fork' });
  }
  // One that runs already is on the developer's own database.
  const servers = [webServer ?? []].flat().map((each) => ({ ...each, reuseExistingServer: false }));
  const changes: Given & { workers: number } = {
    workers: 1,
    ...(webServer && { webServer: Array.isArray(webServer) ? servers : servers[0] }),
  };
  if (env.TEST_WORKER_INDEX !== undefined) {
    tickets.set(key, JSON.parse(env[key] ?? '') as Ticket);
    const followed = (suites ??= new Suites((load('@playwright/test') as { test: Test }).test));
    changes.use = withResets(use, tickets, followed);
    changes.projects = projects?.map((project) =>
      project.use?.testIdAttribute
        ? { ...project, use: withResets(project.use, tickets, followed) }
        : project,
    );
  }
  return { ...(config as Config), ...changes };
}
