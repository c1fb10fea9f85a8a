import { basename } from 'node:path';
import type { CommandUnknownOpts } from 'commander';
import { hasEnded, isRunning } from '../../client/forks/lease';
import type { PoolSettings } from '../../client/forks/pool';
import { ForkRun } from '../../client/forks/run';
import { CANNOT_REDIRECT } from '../../client/forks/watch';
import type { Session } from '../../client/session';
import { RewindError, type ForkInfo } from '../../protocol';
import { runAsCaller } from '../as-caller';
import { invoke } from '../invoke';
import { EXIT_FAILED } from '../streams';
import { warn, writeLines } from '../terminal';

const IN_ANOTHER_CONTAINER =
  /^docker(-compose|( \S+)* compose)( \S+)* (run|exec|up)\b|^docker exec\b/;

export async function runOnFork(
  command: CommandUnknownOpts,
  settings: Omit<PoolSettings, 'cwd'>,
  words: string[],
): Promise<void> {
  let run: ForkRun | undefined;
  await invoke(command, {
    async work({ session, options, clearProgress }) {
      if (IN_ANOTHER_CONTAINER.test([basename(words[0] ?? ''), ...words.slice(1)].join(' ')))
        throw new RewindError(
          'invalidRequest',
          'This command runs in another container, where it would reach your own database and not the fork. Nothing was run.',
          CANNOT_REDIRECT,
        );
      const cwd = options.folder ?? '/';
      run = await ForkRun.start(session, { ...settings, cwd }, options, (text) => {
        clearProgress();
        warn(text);
      });
      return { ...(run.forks[0] as ForkInfo), warnings: [] };
    },
    show: () => [`Running on ${run?.describe((name) => `"${name}"`) ?? ''}.`],
    output: process.stderr,
    async afterwards(_, session) {
      if (!run) return;
      const code = await runAsCaller(words, run.variablesFor(process.env));
      if (code !== 0) for (const fork of run.forks) await warnIfEnded(session, fork);
      const { failure } = await run.finish();
      if (failure) writeLines(process.stderr, [`db-rewind: ${failure.message}`, failure.hint]);
      process.exitCode = code || (failure ? EXIT_FAILED : 0);
    },
    cleanUp: () => run?.close(),
  });
}

/** The command's own errors would say only that it could not connect. */
async function warnIfEnded(session: Session, fork: ForkInfo): Promise<void> {
  if (await isRunning(session, fork, 'never').catch((error: unknown) => !hasEnded(error))) return;
  warn(
    `The fork ${fork.name} ended while the command ran. A fork ends if it is deleted, or if its server, the helper or Docker stops.`,
  );
}
