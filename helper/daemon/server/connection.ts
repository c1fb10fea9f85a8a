// One client: its requests, their progress and cancellation, and its notifications.
import { addAbortListener, setMaxListeners } from 'node:events';
import type { Duplex } from 'node:stream';
import {
  createMessageConnection,
  ErrorCodes,
  ProgressType,
  ResponseError,
  type CancellationToken,
  type MessageConnection,
  type MessageReader,
} from 'vscode-jsonrpc/node';
import {
  CHANGED,
  MAX_MESSAGE_BYTES,
  requestSchemas,
  RewindError,
  VERSION,
  wireName,
  type ErrorData,
  type HelperStatus,
  type Method,
  type Params,
  type Progress,
} from '../../protocol';
import { messageReader, messageWriter } from '../../protocol/messages';
import { Operation } from '../context/operation';
import type { HelperContext } from '../operations/context';
import { explain } from './failure';
import type { Verb } from './handlers';
import type { Watcher } from './watchers';

const REQUEST_FAILED = -32803;
const schemas = requestSchemas();
const progressType = new ProgressType<Progress>();

/** What a connection hands its requests to. */
export interface Dispatcher {
  readonly context: HelperContext;
  run(verb: Verb, params: object, operation: Operation): Promise<unknown>;
  watch(watcher: Watcher, enabled: boolean): void;
  status(): HelperStatus;
  stop(): void;
}

export class Connection implements Watcher {
  private readonly rpc: MessageConnection;
  private readonly gone = new AbortController();

  constructor(
    private readonly stream: Duplex,
    private readonly helper: Dispatcher,
  ) {
    this.rpc = createMessageConnection(cappedReader(stream), messageWriter(stream));
    // Every fork that this client leases adds a listener, so there can be many.
    setMaxListeners(0, this.gone.signal);
    stream.on('error', () => stream.destroy());
    stream.on('close', () => {
      this.gone.abort();
      this.rpc.dispose();
    });
    this.rpc.onError(() => stream.destroy());
    // A LanguageClient needs these two. Its "exit" is ignored, since others may be connected.
    this.rpc.onRequest('initialize', () => ({
      capabilities: {},
      serverInfo: { name: 'Rewind', version: VERSION },
    }));
    this.rpc.onRequest('shutdown', () => null);
    for (const method of Object.keys(schemas) as Method[]) {
      this.rpc.onRequest(wireName(method), (...received: unknown[]) => {
        const token = received.pop() as CancellationToken;
        return this.answer(method, received[0] ?? {}, token);
      });
    }
    this.rpc.listen();
  }

  notifyChanged(): void {
    this.send(() => this.rpc.sendNotification(CHANGED));
  }

  /** Closes the connection once everything that was written has been sent. */
  close(): Promise<void> {
    return new Promise((resolve) => this.stream.end(resolve));
  }

  private async answer(
    method: Method,
    received: unknown,
    token: CancellationToken,
  ): Promise<unknown> {
    try {
      const params = validate(method, received);
      switch (method) {
        case 'status':
          return this.helper.status();
        case 'stop':
          this.helper.stop();
          return null;
        case 'watch':
          this.helper.watch(this, (params as Params<'watch'>).enabled);
          return null;
        default:
          return await this.run(method, params, token);
      }
    } catch (caught) {
      const { code, message, hint, details } = explain(caught);
      if (code === 'internal' || code === 'fileError')
        this.helper.context.log(`${method} failed`, caught);
      const number = code === 'invalidRequest' ? ErrorCodes.InvalidParams : REQUEST_FAILED;
      return new ResponseError<ErrorData>(number, message, { ...details, code, hint });
    }
  }

  private async run(verb: Verb, params: object, token: CancellationToken): Promise<unknown> {
    const cancellation = new AbortController();
    const cancel = (): void => {
      cancellation.abort();
      this.helper.context.log(`Asked to cancel ${verb}`);
    };
    if (token.isCancellationRequested) cancel();
    const listening = token.onCancellationRequested(cancel);
    using _ifGone = addAbortListener(this.gone.signal, cancel);
    const { progressToken } = params as { progressToken?: string };
    const report = (progress: Progress): void => {
      if (progressToken)
        this.send(() => this.rpc.sendProgress(progressType, progressToken, progress));
    };
    try {
      const operation = new Operation(cancellation.signal, report, this.gone.signal);
      return await this.helper.run(verb, params, operation);
    } finally {
      listening.dispose();
    }
  }

  /** Ignores a failure to send, because an operation goes on when its client has gone. */
  private send(write: () => Promise<void>): void {
    try {
      write().catch(() => undefined);
    } catch {
      // The connection is closed.
    }
  }
}

function validate(method: Method, received: unknown): object {
  const { data, error } = schemas[method].safeParse(received);
  if (data) return data;
  const { path = [], code = 'invalid' } = error.issues[0] ?? {};
  const what = path.length > 0 ? `"${path.map(String).join('.')}"` : 'the parameters';
  const wrong =
    { too_big: 'too large', too_small: 'empty or too small' }[code as string] ??
    'missing or not valid';
  throw new RewindError(
    'invalidRequest',
    `In this ${method} request, ${what} is ${wrong}.`,
    'Correct it and try again.',
  );
}

/** Limits a message's size, because the library buffers whatever length a header announces. */
function cappedReader(stream: Duplex): MessageReader {
  let unanswered = 0;
  stream.on('data', (chunk: Buffer) => {
    if ((unanswered += chunk.length) > MAX_MESSAGE_BYTES) stream.destroy();
  });
  const reader = messageReader(stream);
  const listen = reader.listen.bind(reader);
  reader.listen = (handle) =>
    listen((message) => {
      unanswered = 0;
      handle(message);
    });
  return reader;
}
