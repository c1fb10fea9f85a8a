// The one function through which every command runs: connection, progress, Ctrl-C and output.
import { isatty } from 'node:tty';
import type { CommandUnknownOpts } from 'commander';
import type { CallOptions } from '../client/call';
import { attempt } from '../client/files';
import { openHelper } from '../client/launch/open';
import { Session } from '../client/session';
import { RewindError, type Method, type Params, type Results } from '../protocol';
import { ProgressBar } from './progress';
import { EXIT_FAILED } from './streams';
import { reportError, warn, writeJson, writeLines } from './terminal';

export interface Invocation {
  session: Session;
  /** Progress, cancellation and the current folder, for calls made on the session directly. */
  options: CallOptions;
  /** Before anything else writes to the terminal. */
  clearProgress: () => void;
  call: <M extends Method>(method: M, params: Params<M>) => Promise<Results[M]>;
}

export interface Job<T> {
  work: (invocation: Invocation) => Promise<T>;
  /** The result in words. With --json it is printed as it is instead. */
  show: (result: T) => string[];
  /** Words for standard error, where the result itself is for a script. Left out with --json. */
  aside?: (result: T) => string[];
  /** Runs after a success has been shown, while the connection is open. It handles Ctrl-C itself. */
  afterwards?: (result: T, session: Session) => Promise<void>;
  /** Runs last in any case, while the connection is open. */
  cleanUp?: () => Promise<void> | undefined;
  /** Exit with 1 although there is a result. */
  failed?: (result: T) => boolean;
  /** Use only a helper that is running. */
  passive?: boolean;
  output?: NodeJS.WriteStream;
  /** The standard stream that carries an archive, and so nothing else. */
  streams?: 'stdin' | 'stdout';
}

/** True when it succeeded and nobody interrupted it. */
export async function invoke<T>(command: CommandUnknownOpts, job: Job<T>): Promise<boolean> {
  const json = command.optsWithGlobals().json === true;
  const bar = new ProgressBar();
  // sudo asks on the terminal itself, whatever is piped in.
  const asking = job.streams === 'stdin' && isatty(2) ? 'terminal' : undefined;
  const session = openSession(job.passive ? 'never' : asking, (message) => bar.update({ message }));
  const cancellation = new AbortController();
  const interrupt = (): void => {
    bar.clear();
    if (cancellation.signal.aborted) process.exit(EXIT_FAILED);
    cancellation.abort();
  };
  process.on('SIGINT', interrupt);
  const options: CallOptions = {
    folder: currentFolder(),
    signal: cancellation.signal,
    onProgress: (progress) => {
      const late = cancellation.signal.aborted && !progress.cancellable;
      bar.update(
        late ? { ...progress, message: `Too late to cancel. ${progress.message}` } : progress,
      );
    },
  };
  try {
    const result = await job.work({
      session,
      options,
      clearProgress: () => bar.clear(),
      call: (method, params) => session.call(method, params, options),
    });
    bar.clear();
    for (const text of (result as { warnings?: string[] } | null)?.warnings ?? []) warn(text);
    if (job.aside && !json) writeLines(process.stderr, job.aside(result));
    if (json) writeJson(job.output ?? process.stdout, result);
    else writeLines(job.output ?? process.stdout, job.show(result));
    if (job.failed?.(result)) process.exitCode = EXIT_FAILED;
    // Ctrl-C came too late for the work, and still keeps what was to follow from running.
    if (cancellation.signal.aborted && job.afterwards) process.exitCode = EXIT_FAILED;
    if (process.exitCode || cancellation.signal.aborted) return false;
    process.off('SIGINT', interrupt);
    await job.afterwards?.(result, session);
    return true;
  } catch (error) {
    bar.clear();
    if (!(error instanceof RewindError)) throw error;
    const output = job.streams === 'stdout' ? process.stderr : process.stdout;
    reportError(error, json, output);
    return false;
  } finally {
    process.off('SIGINT', interrupt);
    await job.cleanUp?.();
    await session.close();
  }
}

/** For a command that is one request. */
export async function request<M extends Method>(
  command: CommandUnknownOpts,
  method: M,
  params: Params<M>,
  show: (result: Results[M]) => string[],
): Promise<void> {
  await invoke(command, { work: ({ call }) => call(method, params), show });
}

/** Unless told `never`, it starts a helper, and asks for a password only on a terminal. */
export function openSession(
  start?: 'never' | 'terminal',
  onStatus?: (message: string) => void,
): Session {
  const kind = start ?? (isatty(0) && isatty(2) ? 'terminal' : 'silent');
  return new Session({ openStream: () => openHelper({ elevation: { kind }, onStatus }) });
}

/** Undefined where it has been removed, as a restore does to a shell inside a data directory. */
export const currentFolder = (): string | undefined => attempt(() => process.cwd());
