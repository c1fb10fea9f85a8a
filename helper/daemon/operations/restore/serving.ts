// Whether a database serves the restored data.
import type { AttachedContainer } from '../../discovery/attached-containers';
import { mountedServers } from '../../discovery/observe';
import { generic } from '../../engines/generic';
import { awaitReady, isAnswering, type Outcome } from '../../lifecycle/readiness';
import type { ExchangeContext } from '../../lifecycle/strategy';
import { notAnswering } from './failure';

export const staysDown = ({ engine }: AttachedContainer): string =>
  `its ${engine.title} server does not start with the container`;

export const uncheckedWarning = ({ container }: AttachedContainer, reason: string): string =>
  `${container.name} may not be ready: that cannot be checked, because ${reason}.`;

/** True if it has answered, and false if that cannot be checked. Throws if it does not come up. */
export async function awaitServing(
  { context: { docker }, operation }: Required<ExchangeContext>,
  attached: AttachedContainer,
  since: number,
  limitMs?: number,
): Promise<boolean> {
  const { container, engine } = attached;
  let outcome: Outcome = await awaitReady(docker, attached, { limitMs });
  if (outcome.state === 'broken') {
    for (const served of await mountedServers(docker, attached)) {
      const change = await served.engine.health.repair?.(served);
      if (change === undefined) continue;
      operation.warn(`The restored data of ${container.name} was adapted: ${change}.`);
      outcome = await awaitReady(docker, attached, { limitMs });
    }
  }
  if (outcome.state === 'absent' && !(attached.server && attached.startsServer))
    outcome = { state: 'unchecked', reason: staysDown(attached) };
  if (!isAnswering(outcome)) throw await notAnswering(docker, container, outcome, since);
  if (outcome.state === 'unchecked') operation.warn(uncheckedWarning(attached, outcome.reason));
  return outcome.state === 'ready' && (engine !== generic || container.healthCheck !== undefined);
}
