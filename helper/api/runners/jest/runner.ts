// Jest's own runner, wrapped so that Rewind gets its events in whichever environment a file asks for.
import { createRequire } from 'node:module';
import { relative } from 'node:path';
import type { Variables } from '../../../client/redirect/routes';
import { concurrencyError, FileForks, type Ticket } from '../worker';
import { ACQUIRE, type Acquire, type JestSettings } from './settings';

interface Block {
  name: string;
  parent?: Block;
  mode?: string;
  errors: unknown[];
}

type Event =
  | { name: 'add_test'; concurrent: boolean; mode?: string }
  | { name: 'run_describe_start'; describeBlock: Block }
  | { name: 'test_start' | 'test_fn_failure'; test: Block }
  | { name: 'run_start' };

interface Environment {
  global: { process: { env: Variables } };
  handleTestEvent?(event: Event, state: unknown): unknown;
}

type Run = (
  global: unknown,
  config: unknown,
  environment: Environment,
  ...rest: unknown[]
) => Promise<unknown>;

let current: { forks: FileForks; runner: string } | undefined;

const replaced = (what: string): Error =>
  new Error(
    `Rewind: Jest’s "${what}" have been replaced. Pass the rest of the configuration as the second argument of rewind().`,
  );

const acquire: Acquire = async (settings: JestSettings | undefined, env) => {
  if (!settings) throw replaced('globals');
  const tickets = settings.pools.map((key) => JSON.parse(process.env[key] ?? '') as Ticket);
  current = {
    forks: new FileForks(tickets, process.env.JEST_WORKER_ID ?? '1'),
    runner: settings.runner,
  };
  // Tests see a copy of `process`, while their child processes inherit from the real one.
  await current.forks.acquire([env, process.env]);
};
Reflect.set(process, ACQUIRE, acquire);

const around = ({ parent }: Block): Block[] => (parent ? [...around(parent), parent] : []);

function handle(
  forks: FileForks,
  event: Event,
  env: Variables,
  path: string,
): Promise<void> | undefined {
  switch (event.name) {
    case 'add_test':
      if (event.concurrent && event.mode !== 'skip' && forks.resetsEachTest)
        throw concurrencyError();
      return undefined;
    case 'run_start':
      forks.requireRedirected(env);
      return undefined;
    case 'run_describe_start': {
      const depth = around(event.describeBlock).length;
      return depth > 0 ? forks.enter('suite', depth) : undefined;
    }
    case 'test_start':
      // A test that has an error already is not run.
      return forks
        .enter('test', around(event.test).length)
        .catch((error: unknown) => void event.test.errors.push(error));
    case 'test_fn_failure': {
      const names = [...around(event.test).slice(1), event.test].map(({ name }) => name);
      return forks.afterFailure([relative('.', path), ...names].join(' > '));
    }
    default:
      return undefined;
  }
}

const run: Run = async (...args) => {
  const [, , environment, , path] = args;
  if (!current) throw replaced('setupFiles');
  const { forks, runner } = current;
  current = undefined;
  const { env } = environment.global.process;
  forks.requireRedirected(env);
  const own = environment.handleTestEvent?.bind(environment);
  environment.handleTestEvent = (event, state) =>
    handle(forks, event, env, String(path))?.then(() => own?.(event, state)) ?? own?.(event, state);
  const jests = createRequire(runner)(runner) as Run | { default: Run };
  try {
    await forks.takeTurn();
    return await ('default' in jests ? jests.default : jests)(...args);
  } finally {
    forks.release();
  }
};

module.exports = run;
