import {
  CancellationTokenSource,
  ErrorCodes,
  ProgressType,
  ResponseError,
} from 'vscode-jsonrpc/node';
import {
  RewindError,
  wireName,
  type ErrorData,
  type Method,
  type Params,
  type Progress,
  type Results,
} from '../protocol';
import { chooseByFolder } from './candidates';
import type { Channel } from './channel';

export interface CallOptions {
  /** Decides which Compose project a bare service name, or the project `.`, means. */
  folder?: string;
  onProgress?: (progress: Progress) => void;
  /** Asks to cancel. Past the commit point the call still completes. */
  signal?: AbortSignal;
}

const progressType = new ProgressType<Progress>();
let lastToken = 0;

/** Sends one typed request. It only ever rejects with a RewindError. */
export async function call<M extends Method>(
  channel: Channel,
  method: M,
  params: Params<M>,
  options: CallOptions = {},
): Promise<Results[M]> {
  try {
    return await send(channel, method, params, options);
  } catch (error) {
    const candidates = error instanceof RewindError ? error.details.candidates : undefined;
    const chosen = candidates && options.folder && chooseByFolder(candidates, options.folder);
    if (!chosen) throw error;
    const field = 'project' in params && params.project !== undefined ? 'project' : 'container';
    return send(channel, method, { ...params, [field]: chosen.ref }, options);
  }
}

async function send<M extends Method>(
  channel: Channel,
  method: M,
  params: Params<M>,
  { onProgress, signal }: CallOptions,
): Promise<Results[M]> {
  if (signal?.aborted) throw new RewindError('cancelled', 'Cancelled.', 'Nothing was changed.');
  const progressToken = onProgress && `rewind-${++lastToken}`;
  const listening = progressToken && channel.onProgress(progressType, progressToken, onProgress);
  const cancellation = new CancellationTokenSource();
  const cancel = (): void => cancellation.cancel();
  signal?.addEventListener('abort', cancel);
  try {
    return await channel.sendRequest<Results[M]>(
      wireName(method),
      { ...params, progressToken },
      cancellation.token,
    );
  } catch (error) {
    throw fromWire(error);
  } finally {
    signal?.removeEventListener('abort', cancel);
    if (listening) listening.dispose();
  }
}

function fromWire(error: unknown): RewindError {
  if (error instanceof ResponseError) {
    const data = error.data as ErrorData | undefined;
    if (data?.code) {
      const { code, hint, ...details } = data;
      return new RewindError(code, error.message, hint, details);
    }
    if (error.code === ErrorCodes.MethodNotFound) {
      return new RewindError(
        'helperFailed',
        'The running helper is from an older release, and cannot do this.',
        'Run "db-rewind helper stop", then try again.',
      );
    }
  }
  // Whatever the helper did not say itself is the connection failing.
  return new RewindError(
    'helperDied',
    'Rewind’s helper ended unexpectedly.',
    'Run any Rewind command: the next helper finishes or takes back what was interrupted.',
  );
}
