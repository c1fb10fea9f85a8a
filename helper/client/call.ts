import { CancellationTokenSource, ProgressType, ResponseError } from 'vscode-jsonrpc/node';
import {
  cancelled,
  fromPlainError,
  RewindError,
  wireName,
  type ErrorData,
  type Method,
  type Params,
  type Peer,
  type Progress,
  type Results,
  type Selector,
} from '../protocol';
import type { Channel } from './channel';
import { findOwnContainer } from './compose/own-container';

export interface CallOptions {
  /** Decides which Compose project a bare service name, or the project `.`, means. */
  folder?: string;
  onProgress?: (progress: Progress) => void;
  /** Asks to cancel. Past the commit point the call still completes. */
  signal?: AbortSignal;
}

/** These tell the helper the client's own container, which it must not restart, and where forks listen. */
const NEED_CALLER: Method[] = ['snapshot', 'restore', 'undo', 'parents', 'createFork', 'prepare'];

const progressType = new ProgressType<Progress>();
let lastToken = 0;

/** Sends one typed request. It only ever rejects with a RewindError. */
export async function call<M extends Method>(
  channel: Channel,
  method: M,
  given: Params<M>,
  options: CallOptions = {},
): Promise<Results[M]> {
  const peersOf = (id: string): Promise<Peer[]> => send(channel, 'networkPeers', { id }, {});
  const caller = NEED_CALLER.includes(method) ? (await findOwnContainer(peersOf))?.id : undefined;
  const params = caller === undefined ? given : { ...given, caller };
  try {
    return await send(channel, method, params, options);
  } catch (error) {
    if (!(error instanceof RewindError) || !error.details.candidates || !options.folder)
      throw error;
    const selector = params as Selector;
    const { chooseCandidate } = await import('./compose/candidates');
    const { ref, folder } = await chooseCandidate(error, selector, options.folder, peersOf);
    const field = selector.project === undefined ? 'container' : 'project';
    return send(channel, method, { ...params, [field]: ref, folder }, options);
  }
}

async function send<M extends Method>(
  channel: Channel,
  method: M,
  params: Params<M>,
  { onProgress, signal }: CallOptions,
): Promise<Results[M]> {
  if (signal?.aborted) throw cancelled();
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
  const data = error instanceof ResponseError ? (error.data as ErrorData | undefined) : undefined;
  if (data?.code) return fromPlainError({ ...data, message: (error as Error).message });
  // Whatever the helper did not say itself is the connection failing.
  return new RewindError(
    'helperDied',
    'Rewind’s helper ended unexpectedly.',
    'Run any Rewind command: the next helper finishes or takes back what was interrupted.',
  );
}
