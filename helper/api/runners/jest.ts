// db-rewind/jest
import { createHash } from 'node:crypto';
import { isAbsolute, join, resolve } from 'node:path';
import { checkOptions, type RunnerOptions } from './options';
import { startPool } from './start-pool';

export type { RunnerOptions } from './options';

export interface RewindConfig {
  globals: Record<string, unknown>;
  setupFiles: string[];
  setupFilesAfterEnv: string[];
}

const started = new Set<string>();

/**
 * Adds to a Jest configuration: each worker gets a fork of its own, with its URL in `DATABASE_URL`,
 * which is reset before each test. The forks end with Jest's process.
 */
export function rewind<Config extends object>(
  options: RunnerOptions,
  config?: Config,
): Config & RewindConfig {
  checkOptions(options);
  if (config && 'projects' in config)
    throw new Error(
      'Rewind: Jest’s projects take nothing from the configuration around them. Call rewind() on each project that needs a database.',
    );
  const {
    rootDir = '.',
    globals = {},
    setupFiles = [],
    setupFilesAfterEnv = [],
  }: Partial<RewindConfig> & { rootDir?: string } = config ?? {};
  const cwd = resolve(isAbsolute(rootDir) ? rootDir : '.', options.cwd ?? '.');
  // The address goes through the environment. In the configuration, it would empty Jest's cache each time.
  const variable = `REWIND_POOL_${createHash('sha256')
    .update(JSON.stringify([options, cwd]))
    .digest('hex')
    .slice(0, 12)
    .toUpperCase()}`;
  if (!started.has(variable))
    process.env[variable] = JSON.stringify(startPool(options, cwd).ticket);
  started.add(variable);
  const first = (own: string, others: string[]): string[] => [
    ...new Set([join(__dirname, own), ...others]),
  ];
  return {
    ...(config as Config),
    globals: {
      ...globals,
      rewindPools: [...((globals.rewindPools as string[] | undefined) ?? []), variable],
    },
    setupFiles: first('jest-setup.js', setupFiles),
    setupFilesAfterEnv: first('jest-hooks.js', setupFilesAfterEnv),
  };
}
