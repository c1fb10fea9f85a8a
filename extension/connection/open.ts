import type { Duplex } from 'node:stream';
import { ProgressLocation, window, type Progress } from 'vscode';
import { openHelper } from '../../helper/client/launch/open';
import type { HelperOptions } from '../../helper/client/launch/options';
import type { StartMode } from '../../helper/client/session';
import { setting } from '../settings';
import { inert } from '../ui/text';

/** Opens a stream to the helper as the settings ask, showing any slow step of starting it. */
export async function openStream(startMode: StartMode): Promise<Duplex> {
  let shown: Promise<Progress<{ message: string }>> | undefined;
  const opening: Promise<Duplex> = openHelper({
    elevation: elevationFor(startMode),
    env: environment(),
    mayPull: startMode === 'prompt',
    onStatus(message) {
      shown ??= new Promise((resolve) => {
        const options = { location: ProgressLocation.Notification, title: 'Rewind' };
        void window.withProgress(options, async (progress) => {
          resolve(progress);
          // A status can arrive before `opening` has been assigned.
          await Promise.resolve();
          await Promise.allSettled([opening]);
        });
      });
      void shown.then((progress) => progress.report({ message: inert(message) }));
    },
  });
  return opening;
}

function elevationFor(startMode: StartMode): HelperOptions['elevation'] {
  if (startMode !== 'prompt') return { kind: startMode };
  return setting('elevation') === 'pkexec' ? { kind: 'pkexec' } : { kind: 'askpass', ask };
}

async function ask(prompt: string, again: boolean): Promise<string | undefined> {
  return window.showInputBox({
    title: again ? 'Rewind: sudo did not accept that password' : 'Rewind: sudo',
    prompt: inert(prompt.replace(/:$/, '')),
    password: true,
    ignoreFocusOut: true,
  });
}

function environment(): NodeJS.ProcessEnv {
  const env = { ...process.env };
  if (setting('launcher') !== 'auto') env.REWIND_LAUNCHER = setting('launcher');
  if (setting('helperImage')) env.REWIND_HELPER_IMAGE = setting('helperImage');
  return env;
}
