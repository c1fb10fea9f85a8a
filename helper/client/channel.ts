import type { Duplex } from 'node:stream';
import {
  createMessageConnection,
  type CancellationToken,
  type Disposable,
  type ProgressType,
} from 'vscode-jsonrpc/node';
import { messageReader, messageWriter } from '../protocol/messages';

const LAST_ANSWERS_MS = 50;

/** What a plain JSON-RPC connection and a LanguageClient have in common. */
export interface Channel {
  sendRequest<R>(method: string, params: unknown, token: CancellationToken): Promise<R>;
  onProgress<P>(type: ProgressType<P>, token: string, handler: (value: P) => void): Disposable;
  onNotification(method: string, handler: () => void): Disposable;
}

export function plainChannel(stream: Duplex): Channel {
  const connection = createMessageConnection(messageReader(stream), messageWriter(stream));
  connection.onClose(() => {
    // Disposing rejects what is pending: first let answers that have arrived be handled.
    if (connection.hasPendingResponse()) setTimeout(() => connection.dispose(), LAST_ANSWERS_MS);
    else connection.dispose();
  });
  connection.listen();
  return connection;
}
