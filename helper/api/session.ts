import { openHelper } from '../client/launch/open';
import { Session } from '../client/session';
import type { Method, Params, Progress, Results } from '../protocol';

export interface Options {
  /** Decides which Compose project a bare service name means. Default: the working directory. */
  cwd?: string;
  /** Cancels the operation, unless it has passed its commit point. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

/** It never prompts: a question in the middle of a test runner's output would look like a hang. */
export const newSession = (): Session =>
  new Session({ openStream: () => openHelper({ elevation: { kind: 'silent' } }) });

/** A connection for each call: nothing is left open to keep a test process alive. */
export function withSession<T>(work: (session: Session) => Promise<T>): Promise<T> {
  const session = newSession();
  return work(session).finally(() => session.close());
}

export const request = <M extends Method>(
  method: M,
  params: Params<M>,
  { cwd = process.cwd(), signal, onProgress }: Options,
): Promise<Results[M]> =>
  withSession((session) => session.call(method, params, { folder: cwd, signal, onProgress }));
