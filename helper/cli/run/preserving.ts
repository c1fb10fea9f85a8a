// `run --preserve`. The data is set aside and put back by a second process, the guardian, which
// outlives this one even if this one is killed.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { CommandUnknownOpts } from 'commander';
import type { Database } from '../../client/forks/parents';
import { dryRunRestore } from '../../client/preview';
import {
  cancelled,
  fromPlainError,
  PRESERVED,
  RewindError,
  type Params,
  type PlainError,
} from '../../protocol';
import { runAsTests } from '../as-caller';
import { showRestored } from '../commands/restore';
import { invoke } from '../invoke';
import { reportError, writeLines } from '../terminal';
import type { FromGuardian, ToGuardian } from './guardian';

class Guardian {
  // In a session of its own, which neither Ctrl-C nor a closed terminal reaches.
  private readonly process = fork(join(__dirname, 'guardian.js'), {
    detached: true,
    stdio: 'ignore',
    execArgv: [],
  });
  private readonly exited = once(this.process, 'exit');

  tell(message: ToGuardian): void {
    this.process.send(message, () => undefined);
  }

  async ask(message: ToGuardian, signal?: AbortSignal): Promise<string[]> {
    this.tell(message);
    const died: PlainError = {
      code: 'internal',
      message: 'The process that sets your data aside has ended.',
      hint: `If "db-rewind list" shows "${PRESERVED}", restore that.`,
    };
    const [{ error, notes = [] }] = (await Promise.race([
      once(this.process, 'message', { signal }).catch(() => {
        throw cancelled();
      }),
      this.exited.then(() => [{ error: died }]),
    ])) as [FromGuardian];
    if (error) throw fromPlainError(error);
    return notes;
  }

  leave(): void {
    if (this.process.connected) this.process.disconnect();
    this.process.unref();
  }
}

export async function runPreserving(
  command: CommandUnknownOpts,
  database: Database,
  params: Params<'restore'> & { testRun: string },
  words: string[],
): Promise<void> {
  const guardian = new Guardian();
  let isSetAside = false;
  try {
    await invoke(command, {
      async work({ call, options }) {
        // It also starts the helper, whose password only this process can ask for.
        await dryRunRestore(call, params);
        const setAside = { database, cwd: options.folder };
        const notes = await guardian.ask({ setAside }, options.signal);
        isSetAside = true;
        const result = await call('restore', params);
        return { ...result, warnings: [...notes, ...result.warnings] };
      },
      show: showRestored,
      output: process.stderr,
      async afterwards(_, session) {
        const onSpawn = (pid?: number): void => guardian.tell({ pid });
        process.exitCode = await runAsTests(session, params.testRun, words, onSpawn);
      },
    });
    if (isSetAside as boolean) writeLines(process.stderr, await guardian.ask({ putBack: true }));
  } catch (error) {
    if (!(error instanceof RewindError)) throw error;
    reportError(error, false, process.stderr);
  } finally {
    guardian.leave();
  }
}
