// db-rewind/vitest
import { join, posix, resolve } from 'node:path';
import { checkOptions, type RunnerOptions } from './options';
import { startPool } from './start-pool';
import type { Ticket } from './worker';

export type { RunnerOptions } from './options';

/** What is used here of Vitest's configuration, so that the package depends on no version of it. */
interface Config {
  root?: string;
  test?: {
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

/** Gives each worker a fork of its own, with its URL in `DATABASE_URL`, and resets it before each test. */
export function rewind(options: RunnerOptions): RewindPlugin {
  checkOptions(options);
  let pool: ReturnType<typeof startPool> | undefined;
  let cwd = process.cwd();
  return {
    name: 'db-rewind',

    config(config: Config) {
      // Vite itself may share the file.
      if (!process.env.VITEST) return;
      const test = (config.test ??= {});
      cwd = resolve(test.root ?? config.root ?? '.', options.cwd ?? '.');
      const { ticket } = (pool = startPool(options, cwd));
      const others = JSON.parse((test.env?.REWIND_POOLS as string | undefined) ?? '[]') as Ticket[];
      test.env = { ...test.env, REWIND_POOLS: JSON.stringify([...others, ticket]) };
      // First, and not side by side with the user's own, which may load the code that connects.
      test.setupFiles = [
        ...new Set([join(__dirname, 'vitest-setup.mjs'), test.setupFiles ?? []].flat()),
      ];
      test.sequence = { ...test.sequence, setupFiles: 'list' };
    },

    // No test imports a migration, so watch mode would not notice that one has changed.
    configureVitest({ vitest }: { vitest: { config: { forceRerunTriggers: string[] } } }) {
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
      await pool?.close();
    },
  };
}
