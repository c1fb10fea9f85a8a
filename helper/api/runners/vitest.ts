// db-rewind/vitest
import { join, posix, resolve } from 'node:path';
import { checkOptions, type RunnerOptions } from './options';
import { startPool } from './start-pool';
import type { Ticket } from './worker';

export type { RunnerOptions } from './options';

/** What is used here of Vitest's configuration, so that the package depends on no version of it. */
interface Config {
  root?: string;
  plugins?: unknown[];
  test?: {
    pool?: unknown;
    root?: string;
    env?: Partial<Record<string, unknown>>;
    setupFiles?: string | string[];
    sequence?: { setupFiles?: string };
  };
}

export interface RewindPlugin {
  name: string;
  config(config: object): void;
  configureVitest(context: object): void;
  closeBundle(): Promise<void>;
}

/** Projects that extend one configuration each load it. They take turns on the workers, and so share forks. */
const pools = new Map<string, ReturnType<typeof startPool> & { users: number }>();

/** Vite itself may share the file. */
const isForVitest = ({ plugins = [] }: Config): boolean =>
  plugins
    .flat(Infinity)
    .some((each) => /^vitest(:project)?$/.test((each as RewindPlugin | null)?.name ?? ''));

/** Gives each worker a fork of its own, with its URL in `DATABASE_URL`, and resets it before each test. */
export function rewind(options: RunnerOptions): RewindPlugin {
  checkOptions(options);
  let key: string | undefined;
  let cwd = process.cwd();
  return {
    name: 'db-rewind',

    config(config: Config) {
      if (!isForVitest(config)) return;
      const test = (config.test ??= {});
      cwd = resolve(test.root ?? config.root ?? '.', options.cwd ?? '.');
      key = JSON.stringify([options, cwd, test.pool]);
      const pool = pools.get(key) ?? { ...startPool(options, cwd), users: 0 };
      pools.set(key, pool);
      pool.users++;
      const others = JSON.parse((test.env?.REWIND_POOLS as string | undefined) ?? '[]') as Ticket[];
      test.env = { ...test.env, REWIND_POOLS: JSON.stringify([...others, pool.ticket]) };
      // First, and not side by side with the user's own, which may load the code that connects.
      test.setupFiles = [
        ...new Set([join(__dirname, 'vitest-setup.mjs'), test.setupFiles ?? []].flat()),
      ];
      test.sequence = { ...test.sequence, setupFiles: 'list' };
    },

    // No test imports a migration, so watch mode would not notice that one has changed.
    configureVitest({ vitest }: { vitest: { config: { forceRerunTriggers: string[] } } }) {
      if (key === undefined) throw new Error('Rewind: this version of Vitest is not supported.');
      const folder = cwd.replaceAll('\\', '/').replace(/[()[\]{}*?!]/g, '\\$&');
      const patterns = [options.inputs ?? []].flat().filter((each) => !each.startsWith('!'));
      const paths = patterns.map((each) =>
        posix.isAbsolute(each) ? each : posix.join(folder, each),
      );
      vitest.config.forceRerunTriggers.push(
        ...paths.flatMap((path) => [path, posix.join(path, '**')]),
      );
    },

    async closeBundle() {
      const [own = '', pool] = [key, pools.get(key ?? '')];
      // Vite calls this once for each of its environments.
      key = undefined;
      if (!pool || --pool.users > 0) return;
      pools.delete(own);
      await pool.close();
    },
  };
}
