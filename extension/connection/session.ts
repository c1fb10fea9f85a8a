import { Disposable, workspace, type LogOutputChannel } from 'vscode';
import { Session } from '../../helper/client/session';

const LAUNCH_SETTINGS = ['rewind.launcher', 'rewind.helperImage'];

/** The window's session, and what ends it. */
export function createSession(log: LogOutputChannel): { session: Session; ending: Disposable } {
  // Loaded late: they are most of the extension's code, and activation needs neither.
  const session = new Session({
    openStream: async (startMode) => (await import('./open')).openStream(startMode),
    createChannel: async (stream) => (await import('./language-client')).startClient(stream, log),
    recoveryHint: 'See where things stand in the Rewind view, then try again.',
  });
  const listener = workspace.onDidChangeConfiguration((event) => {
    if (LAUNCH_SETTINGS.some((key) => event.affectsConfiguration(key))) session.reconnect();
  });
  return { session, ending: Disposable.from(listener, { dispose: () => session.close() }) };
}
