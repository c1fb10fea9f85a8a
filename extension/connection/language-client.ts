import type { Duplex } from 'node:stream';
import type { LogOutputChannel } from 'vscode';
import {
  CloseAction,
  ErrorAction,
  LanguageClient,
  RevealOutputChannelOn,
} from 'vscode-languageclient/node';
import type { Channel } from '../../helper/client/channel';
import { messageReader, messageWriter } from '../../helper/protocol/messages';

/** Failures reach the user in Rewind's words, with a way out. The library's go only to the log. */
class QuietClient extends LanguageClient {
  override error(message: string, data?: unknown): void {
    super.error(message, data, false);
  }
}

/** A client for the life of one stream. Whether to connect again is the session's decision. */
export async function startClient(stream: Duplex, log: LogOutputChannel): Promise<Channel> {
  const transport = { reader: messageReader(stream), writer: messageWriter(stream) };
  const client = new QuietClient('rewind', 'Rewind', () => Promise.resolve(transport), {
    outputChannel: log,
    traceOutputChannel: log,
    revealOutputChannelOn: RevealOutputChannelOn.Never,
    initializationFailedHandler: () => false,
    errorHandler: {
      error: () => ({ action: ErrorAction.Continue }),
      closed: () => ({ action: CloseAction.DoNotRestart, message: 'The helper has gone.' }),
    },
  });
  await client.start();
  log.info('Connected to the helper.');
  return client;
}
