import { RewindError } from '../../helper/protocol';
import { titleOf, type DatabaseNode, type ForkNode, type Node } from '../model/nodes';
import { likeliestTargets } from '../model/recency';
import type { Services } from '../services';
import { summariseTarget } from '../ui/descriptions';
import { pickOne } from '../ui/pickers';
import { startShell } from '../ui/shell';
import { forkChoices } from './forks';

export async function openShell(services: Services, node?: Node): Promise<void> {
  const chosen = node?.kind === 'database' || node?.kind === 'fork' ? node : await pick(services);
  if (chosen.kind === 'fork') await startShell(services, chosen.fork.id, chosen.fork.name);
  else await startShell(services, chosen.container?.id ?? chosen.owner, chosen.label);
}

async function pick({ model }: Services): Promise<DatabaseNode | ForkNode> {
  const catalog = await model.load();
  const databases = likeliestTargets(catalog).flatMap((value) =>
    value.kind === 'database' && !value.isVolume && value.container?.state === 'running'
      ? { label: titleOf(value), description: summariseTarget(value), value }
      : [],
  );
  const choices = [
    ...databases,
    ...forkChoices(catalog).filter(({ value }) => !value.target.isVolume),
  ];
  if (choices.length === 0)
    throw new RewindError('noData', 'No database is running.', 'Start one first.');
  return pickOne<DatabaseNode | ForkNode>('Choose a database to open a shell in', choices);
}
