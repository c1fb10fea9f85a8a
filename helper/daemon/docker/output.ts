// Running a program in a container, and reading a container's log.
import { PassThrough, type Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import type { Docker } from './client';
import type { Container } from './containers';

export interface ExecOptions {
  /** The way to pass a secret: Docker's events and `ps` show arguments, but not these. */
  env?: Record<string, string>;
  user?: string;
  limitMs?: number;
}

export interface ExecResult {
  code: number;
  stdout: string;
  stderr: string;
}

const MAX_OUTPUT_BYTES = 1 << 20;

export function exec(
  docker: Docker,
  { id, name }: Container,
  command: string[],
  { env = {}, user, limitMs }: ExecOptions = {},
): Promise<ExecResult> {
  const run = async (abortSignal: AbortSignal): Promise<ExecResult> => {
    const process = await docker.api.getContainer(id).exec({
      Cmd: command,
      Env: Object.entries(env).map(([key, value]) => `${key}=${value}`),
      User: user,
      AttachStdout: true,
      AttachStderr: true,
      abortSignal,
    });
    const [stdout, stderr] = await split(docker, await process.start({ abortSignal }));
    for (;;) {
      const { Running, ExitCode } = await process.inspect({ abortSignal });
      if (!Running) return { code: ExitCode ?? 126, stdout, stderr };
    }
  };
  return docker.request(`run a command in ${name}`, run, limitMs);
}

async function split(docker: Docker, source: Readable, merged = false): Promise<[string, string]> {
  const out = new PassThrough();
  const err = merged ? out : new PassThrough();
  const texts = Promise.all([text(out), merged ? '' : text(err)]);
  let bytes = 0;
  docker.api.modem.demuxStream(source, out, err);
  source.on('data', (chunk: Buffer) => {
    if ((bytes += chunk.length) > MAX_OUTPUT_BYTES) source.destroy();
  });
  await finished(source, { writable: false }).catch((error: unknown) => {
    if (bytes <= MAX_OUTPUT_BYTES) throw error;
  });
  for (const stream of new Set([out, err])) stream.end();
  return texts;
}

/** It may hold secrets. Empty where the container, or its logging driver, has nothing to give. */
export async function logTail(docker: Docker, container: Container): Promise<string> {
  try {
    const options = { stdout: true, stderr: true, tail: 20, follow: false } as const;
    const raw = await docker.request('read a log', (abortSignal) =>
      docker.api.getContainer(container.id).logs({ ...options, abortSignal }),
    );
    return container.tty ? String(raw) : (await split(docker, new PassThrough().end(raw), true))[0];
  } catch {
    return '';
  }
}
