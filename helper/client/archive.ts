// Export and import, on the user's side: the file is opened here, and only its bytes travel.
import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { lstat, open, rename, rm, type FileHandle } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import {
  CHUNK_BYTES,
  CHUNKS_IN_FLIGHT,
  RewindError,
  type ArchiveResult,
  type Params,
  type Results,
} from '../protocol';
import type { CallOptions } from './call';
import type { Session } from './session';

export interface ExportRequest {
  container: string;
  name: string;
  file: string;
  /** Replace a file that is there. */
  force?: boolean;
}

export type ImportRequest = { file: string } & Pick<
  Params<'import'>,
  'container' | 'name' | 'force' | 'trust' | 'mount'
>;

/** The file appears only once it is complete and on disk. */
export async function exportToFile(
  session: Session,
  { container, name, file, force = false }: ExportRequest,
  options: CallOptions = {},
): Promise<ArchiveResult> {
  const transfer = randomUUID();
  const partial = join(dirname(file), `.db-rewind-${transfer}.partial`);
  const removePartial = (): void => rmSync(partial, { force: true });
  process.once('exit', removePartial);
  try {
    await requireVacant(file, force);
    const output = await open(partial, 'wx', 0o600);
    let result: ArchiveResult;
    try {
      result = await alongside(
        options,
        (controls) => session.call('export', { container, name, transfer }, controls),
        (signal) => download(session, transfer, output, signal),
      );
      await handToSudoUser(output);
      await output.sync();
    } finally {
      await output.close();
    }
    await requireVacant(file, force);
    await rename(partial, file);
    return result;
  } catch (error) {
    await rm(partial, { force: true }).catch(() => undefined);
    throw worded(error, 'write', file);
  } finally {
    process.off('exit', removePartial);
  }
}

export async function importFromFile(
  session: Session,
  { file, ...request }: ImportRequest,
  options: CallOptions = {},
): Promise<ArchiveResult> {
  const transfer = randomUUID();
  let input: FileHandle | undefined;
  try {
    const opened = (input = await open(file));
    const stat = await opened.stat();
    const about = { fileName: basename(file), archiveBytes: stat.isFile() ? stat.size : undefined };
    return await alongside(
      options,
      (controls) => session.call('import', { ...request, ...about, transfer }, controls),
      (signal) =>
        upload(session, transfer, opened, signal).catch((error: unknown) => {
          // The helper has answered: it needs no padding that follows the archive.
          if (!signal.aborted) throw error;
        }),
    );
  } catch (error) {
    throw worded(error, 'read', file);
  } finally {
    await input?.close();
  }
}

/** Runs a request together with its chunks. Its end cancels them, and their failure cancels it. */
async function alongside<T>(
  options: CallOptions,
  request: (options: CallOptions) => Promise<T>,
  moveChunks: (signal: AbortSignal) => Promise<void>,
): Promise<T> {
  const [main, chunks] = [new AbortController(), new AbortController()];
  const cancel = (): void => main.abort();
  if (options.signal?.aborted) cancel();
  options.signal?.addEventListener('abort', cancel);
  const answer = request({ ...options, signal: main.signal });
  void awaitedLater(answer.finally(() => chunks.abort()));
  try {
    await moveChunks(chunks.signal).catch(async (error: unknown) => {
      cancel();
      // The helper's error says more than a chunk's, unless the fault was in reading or writing
      // here.
      await (error instanceof RewindError ? answer : answer.catch(() => undefined));
      throw error;
    });
    return await answer;
  } finally {
    options.signal?.removeEventListener('abort', cancel);
  }
}

async function download(
  session: Session,
  transfer: string,
  output: FileHandle,
  signal: AbortSignal,
): Promise<void> {
  const ahead: Promise<Results['readChunk']>[] = [];
  for (let sequence = 0; ;) {
    while (ahead.length < CHUNKS_IN_FLIGHT)
      ahead.push(
        awaitedLater(session.call('readChunk', { transfer, sequence: sequence++ }, { signal })),
      );
    const data = (await ahead.shift())?.data;
    if (!data) return;
    await output.appendFile(Buffer.from(data, 'base64'));
  }
}

async function upload(
  session: Session,
  transfer: string,
  input: FileHandle,
  signal: AbortSignal,
): Promise<void> {
  const buffer = Buffer.alloc(CHUNK_BYTES);
  const sent: Promise<null>[] = [];
  for (let sequence = 0, data; data !== ''; sequence++) {
    const { bytesRead } = await input.read(buffer, 0, CHUNK_BYTES, null);
    data = buffer.toString('base64', 0, bytesRead);
    if (sent.length === CHUNKS_IN_FLIGHT) await sent.shift();
    sent.push(awaitedLater(session.call('writeChunk', { transfer, sequence, data }, { signal })));
  }
  await Promise.all(sent);
}

function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}

async function requireVacant(file: string, force: boolean): Promise<void> {
  const present = await lstat(file).catch(() => undefined);
  if (!present || (force && present.isFile())) return;
  throw new RewindError(
    'fileError',
    present.isFile() ? `${file} already exists.` : `${file} is not a regular file.`,
    present.isFile() ? 'Choose another name, or replace it with --force.' : 'Name a new file.',
    { errno: 'EEXIST', path: file },
  );
}

async function handToSudoUser(output: FileHandle): Promise<void> {
  const [uid, gid] = [Number(process.env.SUDO_UID), Number(process.env.SUDO_GID)];
  if (process.getuid?.() !== 0 || !(uid > 0 && gid >= 0)) return;
  // Some filesystems have no owners.
  await output.chown(uid, gid).catch(() => undefined);
}

function worded(error: unknown, action: 'read' | 'write', path: string): unknown {
  const { code, syscall, message } = error as NodeJS.ErrnoException;
  if (syscall === undefined) return error;
  const isFull = code === 'ENOSPC' || code === 'EDQUOT';
  return new RewindError(
    isFull ? 'noSpace' : 'fileError',
    `Cannot ${action} ${path}: ${/^\w+: ([^,]+)/.exec(message)?.[1] ?? message}.`,
    isFull
      ? 'Free some space there, or choose another disk.'
      : `Name a file that you can ${action}.`,
    { errno: code, syscall, path },
  );
}
