import { ProgressLocation, window, workspace } from 'vscode';
import { printable } from '../../helper/client/format/values';
import type { RequestOptions } from '../../helper/client/session';
import type { Method, Params, Results } from '../../helper/protocol';
import type { Node } from '../model/nodes';
import type { Services } from '../services';
import { notify } from './notify';
import { inert } from './text';

/** Such as "Restoring" and "db". The rows that are being worked on show the verb. */
export type Title = [verb: string, subject: string];

/** Sends one request behind a notification that shows its phase and can cancel it. */
export function runOperation<M extends Method>(
  services: Services,
  title: Title,
  method: M,
  params: Params<M>,
  { on, ...options }: RequestOptions & { on?: Node[] } = {},
): Promise<Results[M]> {
  return withOperation(services, title, on ?? [], (controls) =>
    services.session.call(method, params, { ...controls, ...options }),
  );
}

/** For work that takes more than one request. */
export async function withOperation<T>(
  { log, model, session, activity }: Services,
  [verb, subject]: Title,
  on: Node[],
  work: (controls: RequestOptions) => Promise<T>,
): Promise<T> {
  const title = `${verb} ${subject}`;
  log.info(printable(title));
  const options = { location: ProgressLocation.Notification, cancellable: true };
  return window.withProgress({ ...options, title: inert(title) }, async (progress, token) => {
    const cancellation = new AbortController();
    token.onCancellationRequested(() => cancellation.abort());
    const end = activity.begin(verb, on);
    try {
      const result = await work({
        folder: workspace.workspaceFolders?.[0]?.uri.fsPath,
        signal: cancellation.signal,
        onProgress({ message, fraction }) {
          // The bar cannot go back for a new phase, so the fraction goes into the text.
          const percent = fraction === undefined ? '' : ` ${Math.round(fraction * 100)}%`;
          progress.report({ message: inert(message + percent) });
        },
      });
      if (cancellation.signal.aborted) notify('warning', `${title}: it was too late to cancel.`);
      return result;
    } finally {
      // The rows stay busy until they can show the outcome.
      if (session.isOpen) void model.load('never').then(end, end);
      else end();
    }
  });
}
