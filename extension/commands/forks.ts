import { env, window } from 'vscode';
import { formatDuration, formatOrigin } from '../../helper/client/format/values';
import { RewindError } from '../../helper/protocol';
import type { Catalog } from '../model/catalog';
import { databasesOf, type ForkNode, type Node } from '../model/nodes';
import type { Services } from '../services';
import { labelOf } from '../ui/descriptions';
import { reportingErrors } from '../ui/errors';
import { confirm, notify, type Action } from '../ui/notify';
import { runOperation } from '../ui/operation';
import { announce } from '../ui/outcomes';
import { startShell } from '../ui/shell';
import { answered, pickOne, pickPart, pickSnapshot, type Choice } from '../ui/pickers';
import { dotted, quoted, withoutIcons } from '../ui/text';
import { withContainers } from './bring-up';

export async function createFork(services: Services, node?: Node): Promise<void> {
  const picked = await pickSnapshot(services, node, 'fork');
  const chosen = await withContainers(services, await pickPart(picked, 'fork'), 'Fork');
  const { snapshot } = chosen;
  const name = quoted(labelOf(snapshot));
  const { maxForks } = await import('../../helper/client/forks/request');
  const params = {
    container: snapshot.owner,
    snapshot: snapshot.id,
    maxForks: maxForks(),
  };
  const fork = await runOperation(services, ['Forking', name], 'createFork', params, {
    on: [picked],
  });
  const action = (title: string, work: () => Promise<void>): Action => ({
    title,
    run: () => reportingErrors(services.log, work),
  });
  const hasShell = databasesOf(chosen.target).some(({ isVolume }) => !isVolume);
  announce(
    services,
    `${fork.name} runs a copy of ${name} on port ${fork.port}. Your data is untouched.`,
    fork,
    ...(hasShell ? [action('Open Shell', () => startShell(services, fork.id, fork.name))] : []),
    action('Copy URL', () => copyUrlOf(services, fork)),
  );
}

export async function copyForkUrl(services: Services, node?: Node): Promise<void> {
  await copyUrlOf(services, (await pickFork(services, node, 'copy the URL of')).fork);
}

async function copyUrlOf(
  { session }: Services,
  { id, name }: { id: string; name: string },
): Promise<void> {
  const fork = (await session.call('listForks', {})).find((each) => each.id === id);
  if (!fork)
    throw new RewindError(
      'forkNotFound',
      `The fork ${name} has ended.`,
      'Fork its snapshot again.',
    );
  await env.clipboard.writeText(fork.url);
  window.setStatusBarMessage(
    withoutIcons(`Rewind: copied the URL of ${name}, with its password.`),
    5000,
  );
  const { whyUnreachable } = await import('../../helper/client/forks/request');
  const problem = await whyUnreachable(fork);
  if (problem) notify('warning', `${problem.message} ${problem.hint}`);
}

export async function resetFork(services: Services, node?: Node): Promise<void> {
  const chosen = await pickFork(services, node, 'reset');
  const { id, name, snapshot } = chosen.fork;
  const origin = snapshot ? formatOrigin(snapshot, quoted) : 'its start';
  await confirmLoss(chosen, `Reset ${name} to ${origin}?`, 'Reset');
  const result = await runOperation(
    services,
    ['Resetting', name],
    'resetFork',
    { fork: id },
    { on: [chosen] },
  );
  announce(services, `Reset ${name} to ${origin} in ${formatDuration(result.elapsedMs)}.`, result);
}

export async function deleteFork(services: Services, node?: Node): Promise<void> {
  const chosen = await pickFork(services, node, 'delete');
  const { id, name } = chosen.fork;
  await confirmLoss(chosen, `Delete the fork ${name}?`, 'Delete');
  await runOperation(services, ['Deleting', name], 'deleteFork', { fork: id }, { on: [chosen] });
}

async function confirmLoss({ fork }: ForkNode, question: string, button: string): Promise<void> {
  const inUse = fork.leased ? ' Tests or a command are using it.' : '';
  answered(
    await confirm(
      question,
      `What was written to this fork is lost. Its database and snapshot stay as they are.${inUse}`,
      button,
    ),
  );
}

export const forkChoices = ({ databases }: Catalog): Choice<ForkNode>[] =>
  databases.flatMap((target) =>
    target.forks.map((fork) => ({
      label: fork.name,
      description: dotted(`fork of ${fork.owner}`, fork.snapshot?.name),
      value: { kind: 'fork' as const, target, fork },
    })),
  );

async function pickFork(
  { model }: Services,
  node: Node | undefined,
  purpose: string,
): Promise<ForkNode> {
  if (node?.kind === 'fork') return node;
  const choices = forkChoices(await model.load());
  if (choices.length === 0)
    throw new RewindError('forkNotFound', 'No fork is running.', 'Fork a snapshot first.');
  return pickOne(`Choose a fork to ${purpose}`, choices);
}
