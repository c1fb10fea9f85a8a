// db-rewind/jest
import { createRequire } from 'node:module';
import { isAbsolute, join, resolve } from 'node:path';
import { checkOptions, type RunnerOptions } from '../options';
import { keyOf, openPool, redirectToMain } from '../pools';
import { requireSupported } from '../versions';
import type { JestSettings } from './settings';

export type { RunnerOptions } from '../options';

export interface RewindConfig {
  globals: Record<string, unknown>;
  setupFiles: string[];
  testRunner: string;
}

type Given = Partial<RewindConfig> & { rootDir?: string; globalSetup?: string; preset?: string };

const RUNNER = join(__dirname, 'jest-runner.js');
const RUNS_NO_TESTS = /^--(showConfig|listTests|clearCache|show-config|list-tests)\b/;

/**
 * Adds to a Jest configuration: each worker gets a fork of its own, is redirected there, and has it
 * reset before each test. The forks end with Jest's process.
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
  const { rootDir = '.', globals = {}, setupFiles = [], ...given }: Given = config ?? {};
  const root = resolve(isAbsolute(rootDir) ? rootDir : '.');
  const cwd = resolve(root, options.cwd ?? '.');
  const earlier = globals.rewind as JestSettings | undefined;
  const runner = earlier?.runner ?? findRunner(root, given.testRunner);
  // The address goes through the environment. In the configuration, it would empty Jest's cache each time.
  const key = keyOf(options, cwd);
  if (!process.argv.some((word) => RUNS_NO_TESTS.test(word))) {
    const pool = openPool(options, cwd, {
      watch: process.argv.some((word) => /^--watch(All)?$/.test(word)),
    });
    process.env[key] = JSON.stringify(pool.ticket);
    redirectToMain([pool], { needs: (given.globalSetup ?? given.preset) ? 'url' : undefined });
  }
  const settings: JestSettings = { pools: [...(earlier?.pools ?? []), key], runner };
  return {
    ...(config as Config),
    globals: { ...globals, rewind: settings },
    setupFiles: [...new Set([join(__dirname, 'jest-setup.js'), ...setupFiles])],
    testRunner: RUNNER,
  };
}

/** Each package is found from the one that depends on it, as pnpm requires. */
function findRunner(root: string, own?: string): string {
  const jest = createRequire(join(root, 'index.js')).resolve('jest/package.json');
  requireSupported('jest', (createRequire(jest)(jest) as { version: string }).version);
  if (own !== undefined && !own.includes('jest-circus'))
    throw new Error(`Rewind: the plugin needs Jest’s default testRunner, and this is ${own}.`);
  return ['@jest/core', 'jest-config', 'jest-circus/runner'].reduce(
    (from, name) => createRequire(from).resolve(name),
    jest,
  );
}
