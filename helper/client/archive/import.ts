import { randomUUID } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { RewindError, type ImportResult, type Params, type Progress } from '../../protocol';
import type { Bytes } from '../../protocol/bytes';
import type { CallOptions } from '../call';
import type { Session } from '../session';
import { filesMeantBy, isWal, wantedAmong } from './base-backup';
import { worded } from './failures';
import { Input } from './input';
import { alongside, upload } from './transfer';

export type ImportRequest = Omit<
  Params<'import'>,
  'transfer' | 'fileName' | 'archiveBytes' | 'progressToken'
>;

/** `files` is one file, or both of a base backup. */
export async function importFromFiles(
  session: Session,
  files: [string, ...string[]],
  request: ImportRequest,
  options: CallOptions = {},
): Promise<ImportResult> {
  const main = files.find((file) => !isWal(file)) ?? files[0];
  const input = new Input();
  try {
    const paths = files.length > 1 ? files : await filesMeantBy(main);
    const warnings = await warningsAbout(files, paths);
    for (const path of paths) await input.addFile(path);
    const named = { ...request, fileName: basename(resolve(main)) };
    const result = await sendOrLookInside(session, input, named, options);
    return { ...result, warnings: [...warnings, ...result.warnings] };
  } catch (error) {
    throw worded(error, 'read', files.length > 1 ? `One of ${files.join(' and ')}` : main);
  } finally {
    await input.close();
  }
}

export function importFromStream(
  session: Session,
  stream: Bytes,
  request: ImportRequest,
  options: CallOptions = {},
): Promise<ImportResult> {
  const input = new Input([{ name: '-', read: () => stream }]);
  return send(session, input, { ...request, fileName: '-' }, options).catch((error: unknown) => {
    throw worded(error, 'read', 'The input');
  });
}

type Named = ImportRequest & { fileName: string };

/** Only the helper can tell that an archive holds no data but another archive. A file is then reread. */
async function sendOrLookInside(
  session: Session,
  input: Input,
  request: Named,
  options: CallOptions,
): Promise<ImportResult> {
  try {
    return await send(session, input, request, options);
  } catch (error) {
    const inner = wantedAmong((error instanceof RewindError && error.details.archives) || []);
    if (inner.length === 0 || input.size === undefined) throw error;
    const result = await send(session, input, { ...request, path: undefined }, options, inner);
    const notice = `Only ${inner.join(' and ')} of ${request.fileName} was read.`;
    return { ...result, warnings: [notice, ...result.warnings] };
  }
}

async function send(
  session: Session,
  input: Input,
  request: Named,
  options: CallOptions,
  inner?: string[],
): Promise<ImportResult> {
  const transfer = randomUUID();
  const params = { ...request, transfer, archiveBytes: input.statedBytes };
  // The helper counts decompressed bytes, whose total is seldom known. So the share is worked out here.
  let shown: Progress | undefined;
  const onProgress = (progress: Progress): void => {
    const fraction = input.size && Math.floor((100 * input.bytesRead) / input.size) / 100;
    const next = progress.phase === 'importing' ? { ...progress, fraction } : progress;
    if (next.phase !== shown?.phase || next.fraction !== shown.fraction) options.onProgress?.(next);
    shown = next;
  };
  async function* reporting(): Bytes {
    for await (const bytes of input.read(inner)) {
      if (shown) onProgress(shown);
      yield bytes;
    }
  }
  const result = await alongside(
    { ...options, onProgress },
    (controls) => session.call('import', params, controls),
    (signal) => upload(session, transfer, reporting(), signal),
  );
  return { ...result, archiveBytes: input.size ?? input.bytesRead };
}

async function warningsAbout(given: string[], read: string[]): Promise<string[]> {
  const [first = '', wal] = read;
  if (wal !== undefined && given.length === 1) return [`${wal} belongs to it, and was read too.`];
  const log = `${first}-wal`;
  const { size = 0 } = (await stat(log).catch(() => undefined)) ?? {};
  return size > 0
    ? [`${log} was left out, and may hold the latest writes. To keep them, import a tar of both.`]
    : [];
}
