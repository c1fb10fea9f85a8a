import type { Duplex, Readable } from 'node:stream';
import {
  createMessageConnection,
  StreamMessageReader,
  StreamMessageWriter,
  type CancellationToken,
  type Disposable,
  type ProgressType,
} from 'vscode-jsonrpc/node';

const LAST_ANSWERS_MS = 50;

/** What a plain JSON-RPC connection and a LanguageClient have in common. */
export interface Channel {
  sendRequest<R>(method: string, params: unknown, token: CancellationToken): Promise<R>;
  onProgress<P>(type: ProgressType<P>, token: string, handler: (value: P) => void): Disposable;
  onNotification(method: string, handler: () => void): Disposable;
}

/** The library's timer for half a message outlives the stream, and would keep the process alive. */
export function messageReader(stream: Readable): StreamMessageReader {
  const reader = new StreamMessageReader(stream);
  reader.partialMessageTimeout = 0;
  return reader;
}

export function plainChannel(stream: Duplex): Channel {
  const connection = createMessageConnection(
    messageReader(stream),
    new StreamMessageWriter(stream),
  );
  connection.onClose(() => {
    // Disposing rejects what is pending: first let answers that have arrived be handled.
    if (connection.hasPendingResponse()) setTimeout(() => connection.dispose(), LAST_ANSWERS_MS);
    else connection.dispose();
  });
  connection.listen();
  return connection;
}
