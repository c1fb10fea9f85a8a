// Running a program in a container, and reading a container's log.
import { Duplex, PassThrough, type Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import type { Docker } from './client';
import type { Container } from './containers';
import { unixTime, type Span } from './events';

export interface ExecOptions {
  user?: string;
  privileged?: boolean;
  env?: Record<string, string | undefined>;
  /** Output beyond this is dropped. */
  maxBytes?: number;
}

export interface ExecResult {
  code: number;
  stdout: string;
  stderr: string;
}

const MAX_OUTPUT_BYTES = 1 << 20;
const LOG_LINES = 20;

export function exec(
  docker: Docker,
  { id, name }: Container,
  command: string[],
  { user, privileged, env = {}, maxBytes }: ExecOptions = {},
): Promise<ExecResult> {
  const run = async (abortSignal: AbortSignal): Promise<ExecResult> => {
    const process = await docker.api.getContainer(id).exec({
      Cmd: command,
      User: user,
      Privileged: privileged,
      Env: Object.entries(env).flatMap(([key, value]) => (value ? `${key}=${value}` : [])),
      AttachStdout: true,
      AttachStderr: true,
      abortSignal,
    });
    const [stdout, stderr] = await demultiplex(docker, await process.start({ abortSignal }), {
      maxBytes,
    });
    for (;;) {
      const { Running, ExitCode } = await process.inspect({ abortSignal });
      if (!Running) return { code: ExitCode ?? 126, stdout, stderr };
    }
  };
  return docker.request(`run a command in ${name}`, run);
}

/** Gives a program's standard input and output. Destroying the stream ends the input. */
export function execStream(
  docker: Docker,
  { id, name }: Container,
  command: string[],
  user: string,
): Promise<Duplex> {
  return docker.request(`run a command in ${name}`, async (abortSignal) => {
    const attach = { AttachStdin: true, AttachStdout: true, AttachStderr: true };
    const process = await docker.api
      .getContainer(id)
      .exec({ Cmd: command, User: user, ...attach, abortSignal });
    const raw = await process.start({ hijack: true, stdin: true });
    const readable = new PassThrough();
    docker.api.modem.demuxStream(raw, readable, new PassThrough().resume());
    const writable = new PassThrough();
    writable.pipe(raw).on('error', () => readable.end());
    raw.on('end', () => readable.end());
    return Duplex.from({ readable, writable }).on('close', () => raw.destroy());
  });
}

async function demultiplex(
  docker: Docker,
  source: Readable,
  { merged = false, maxBytes = MAX_OUTPUT_BYTES },
): Promise<[string, string]> {
  const out = new PassThrough();
  const err = merged ? out : new PassThrough();
  const texts = Promise.all([text(out), merged ? '' : text(err)]);
  let bytes = 0;
  docker.api.modem.demuxStream(source, out, err);
  source.on('data', (chunk: Buffer) => {
    if ((bytes += chunk.length) > maxBytes) source.destroy();
  });
  await finished(source, { writable: false }).catch((error: unknown) => {
    if (bytes <= maxBytes) throw error;
  });
  for (const stream of new Set([out, err])) stream.end();
  return texts;
}

/**
 * The end of what was logged between two times. It may hold secrets. Empty where the container, or
 * its logging driver, has nothing to give.
 */
export async function logTail(
  docker: Docker,
  container: Container,
  { since, until }: Span,
): Promise<string> {
  try {
    // Docker applies `tail` before the span, so it must be far more than the lines that are shown.
    const span = { since: unixTime(since), until: until && unixTime(until) };
    const options = { stdout: true, stderr: true, tail: 1000, follow: false, ...span } as const;
    const raw = await docker.request('read a log', (abortSignal) =>
      docker.api.getContainer(container.id).logs({ ...options, abortSignal }),
    );
    const [log] = container.tty
      ? [String(raw)]
      : await demultiplex(docker, new PassThrough().end(raw), { merged: true });
    return log.trimEnd().split('\n').slice(-LOG_LINES).join('\n');
  } catch {
    return '';
  }
}
