// db-rewind/vitest
import { join, resolve } from 'node:path';
import { globsToWatch } from '../../../client/forks/globs';
import { checkOptions, type RunnerOptions } from '../options';
import { closePools, openPool, openPools, redirectToMain, type Pool } from '../pools';
import type { Ticket } from '../worker';
import { PLUGIN_NAME, PROVIDED, pluginsOf, type Project, type Provided } from './project';

export type { RunnerOptions } from '../options';

/** What is used here of Vitest's configuration, so that the package depends on no version of it. */
interface Config {
  root?: string;
  plugins?: unknown[];
  test?: { root?: string; globalSetup?: string | string[]; projects?: unknown[] };
}

export interface RewindPlugin {
  name: string;
  api: object;
  config(config: object): void;
  configureServer(): void;
  configureVitest(context: object): void;
}

const GLOBAL_SETUP = join(__dirname, 'vitest-global-setup.mjs');
const RUNNER = join(__dirname, 'vitest-runner.mjs');

const withOurs = (given: string | string[] = []): string[] => [
  ...new Set([GLOBAL_SETUP, given].flat()),
];

/** Vite itself may share the file. */
const isForVitest = ({ plugins = [] }: Config): boolean =>
  plugins
    .flat(Infinity)
    .some((each) => /^vitest\b/.test((each as RewindPlugin | null)?.name ?? ''));

/** Gives each worker a fork of its own, redirects it there, and resets that before each test. */
export function rewind(options: RunnerOptions): RewindPlugin {
  checkOptions(options);
  let cwd = process.cwd();
  let coversProjects = false;
  const open = (watch: boolean): Pool => openPool(options, cwd, { watch });
  return {
    name: PLUGIN_NAME,
    api: {
      setUp,
      open,
      coversProjects: () => coversProjects,
      // No test imports a migration, so watch mode would not notice that one has changed.
      triggers: () => globsToWatch([options.inputs ?? []].flat(), cwd),
    },

    config(config: Config) {
      if (!isForVitest(config)) return;
      const test = (config.test ??= {});
      cwd = resolve(test.root ?? config.root ?? '.', options.cwd ?? '.');
      test.globalSetup = withOurs(test.globalSetup);
      // Projects that say whether they extend this configuration have made their choice.
      coversProjects = test.projects?.every((each) => !('extends' in Object(each))) ?? false;
    },

    // The projects' own global set-ups run before that of the configuration around them. It is not
    // known yet whether this is watch mode, which at worst costs a check.
    configureServer() {
      if (coversProjects) redirectToMain([open(true)], { needs: 'url', reportsServers: false });
    },

    // In every project, because one without the plugin may have a global set-up that runs first.
    configureVitest({ vitest }: Pick<Project, 'vitest'>) {
      for (const { config } of vitest?.projects ?? [])
        config.globalSetup = withOurs(config.globalSetup);
    },
  };
}

const prepared = new WeakSet<object>();

/** Before a project's own global set-up, and so before any of its workers start. */
function setUp(project: Project): void {
  const { vitest } = project;
  if (!vitest) return;
  const around = pluginsOf(vitest).filter((plugin) => plugin.coversProjects());
  const poolsOf = (each: Project): Pool[] => {
    const own = pluginsOf(each);
    return (own.length > 0 ? own : around).map((plugin) => plugin.open(vitest.config.watch));
  };
  const byProject = new Map(vitest.projects.map((each) => [each, poolsOf(each)]));
  const hasOwnSetUp = withOurs(project.config.globalSetup).length > 1;
  // With --project, there may be none that wants a database.
  if (openPools().length === 0 && !hasOwnSetUp) return;
  redirectToMain(poolsOf(project), { needs: hasOwnSetUp ? 'url' : undefined });
  if (prepared.has(vitest.projects)) return;
  prepared.add(vitest.projects);
  vitest.onClose(closePools);
  for (const [each, pools] of byProject) {
    const { config } = each;
    if (config.browser?.enabled || vitest.mode === 'benchmark') continue;
    const tickets: Ticket[] =
      pools.length > 0
        ? pools.map(({ ticket }) => ticket)
        : openPools().map(({ ticket }) => ({ ...ticket, reset: 'never', keepFailed: false }));
    each.provide(PROVIDED, {
      tickets,
      pool: String(config.pool),
      runner: config.runner,
    } satisfies Provided);
    config.runner = RUNNER;
    for (const plugin of [...pluginsOf(each), ...around])
      vitest.config.forceRerunTriggers.push(...plugin.triggers());
  }
}
