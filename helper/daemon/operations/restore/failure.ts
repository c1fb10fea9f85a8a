// Why a database did not come up on restored data.
import { RewindError } from '../../../protocol';
import type { Docker } from '../../docker/client';
import { inspectContainer, type Container } from '../../docker/containers';
import { eventsSince, type Span } from '../../docker/events';
import { logTail } from '../../docker/output';
import { withoutSecrets } from '../../engines/redact';
import type { Outcome } from '../../lifecycle/readiness';

const MAX_LOG_LENGTH = 8000;
const WITHOUT_CHECK = 'A stopped container is restored without this check.';

/** `since` is a time before it was restarted. */
export async function notAnswering(
  docker: Docker,
  container: Container,
  outcome: Outcome,
  since: number,
): Promise<RewindError> {
  const { name } = container;
  const { exitCode, ...span } = await firstRun(docker, container, since);
  const log = withoutSecrets(await logTail(docker, container, span), container).slice(
    -MAX_LOG_LENGTH,
  );
  if (outcome.state === 'silent') {
    const hint = `If it only needs longer, raise --timeout. ${WITHOUT_CHECK}`;
    return new RewindError(
      'databaseNotReady',
      `${name} did not answer in time on the restored data.`,
      hint,
      { log },
    );
  }
  const failed = (message: string): RewindError =>
    new RewindError('databaseFailed', message, `Its log says why. ${WITHOUT_CHECK}`, { log });
  if (outcome.state === 'broken')
    return failed(`${name} cannot serve the restored data: ${outcome.reason}.`);
  if (outcome.state === 'absent')
    return failed(`${name} runs, but its server has exited on the restored data.`);
  const now = await inspectContainer(docker, container.id);
  if (!now && !container.autoRemove)
    return new RewindError('containerChanged', `${name} was removed meanwhile.`, 'Try again.');
  if (!now) return failed(`${name} exited, and Docker removed it (--rm), on the restored data.`);
  // A restart policy clears the code as it starts the container again.
  const code = exitCode ?? (now.state === 'running' ? undefined : now.exitCode);
  return failed(
    `${name} exited${code === undefined ? '' : ` with code ${code}`} on the restored data.`,
  );
}

/** From the end of the old server to the end of the first run on the restored data. */
async function firstRun(
  docker: Docker,
  { id }: Container,
  since: number,
): Promise<Span & { exitCode?: number }> {
  const events = await eventsSince(docker, id, since).catch(() => []);
  const started = events.findIndex(({ action }) => action === 'start');
  if (started < 0) return { since };
  const before = events.slice(0, started).findLast(({ action }) => action === 'die');
  const end = events.slice(started).find(({ action }) => action === 'die');
  return { since: before?.at ?? since, until: end?.at, exitCode: end?.exitCode };
}
