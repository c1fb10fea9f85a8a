// A snapshot outlives its container, and can be used only with one.
import { existsSync } from 'node:fs';
import { ProcessExecution, Task, TaskScope } from 'vscode';
import { RewindError } from '../../helper/protocol';
import { composeFileArguments, START_IT_YOURSELF } from '../compose-up';
import {
  databasesOf,
  entriesOf,
  keyOf,
  snapshotNode,
  titleOf,
  type SnapshotNode,
} from '../model/nodes';
import { absentFrom } from '../model/timeline';
import type { Services } from '../services';
import { execute } from '../tasks/execute';
import { confirm } from '../ui/notify';
import { answered } from '../ui/pickers';
import { lines, listed } from '../ui/text';

/** Offers to bring up those that are gone, and gives the snapshot as it stands then. */
export async function withContainers(
  services: Services,
  node: SnapshotNode,
  verb: string,
): Promise<SnapshotNode> {
  const absent = absentFrom(node);
  if (absent.length === 0) return node;
  const { project, folder: recorded, foreign, owner } = node.snapshot;
  if (foreign)
    throw new RewindError(
      'containerNotFound',
      `This snapshot is of a project in ${recorded ?? 'another folder'}, and another project has that name now.`,
      `To restore it there, run "db-rewind restore" with --from ${owner}.`,
    );
  const root = services.model.catalog?.roots.find((each) =>
    databasesOf(each).some((one) => one.owner === owner && !one.container),
  );
  const isDown = root?.kind === 'project' && root.databases.every(({ container }) => !container);
  const gone = isDown
    ? `The containers of ${titleOf(root)} are gone.`
    : `The ${absent.length > 1 ? 'containers' : 'container'} of ${listed(absent.map(titleOf))} ${absent.length > 1 ? 'are' : 'is'} gone.`;
  // In a dev container, Docker knows the folder by another path. The editor expands ${…} in a task.
  const folder = [recorded, absent[0]?.meantIn[0]].find(
    (path) => path && existsSync(path) && !path.includes('${'),
  );
  if (project === undefined || folder === undefined)
    throw new RewindError(
      'containerNotFound',
      gone,
      'The snapshots are safe. Create it again under the same name, and try again.',
    );

  const names = isDown ? [] : absent.flatMap(({ service }) => service ?? []);
  const [latest] = absent
    .flatMap(entriesOf)
    .filter(({ compose }) => compose)
    .sort((a, b) => b.createdAt.localeCompare(a.createdAt));
  const files = composeFileArguments(latest ?? {}, folder);
  const args = ['compose', '-p', project, ...files, 'up', '-d', '--no-recreate', ...names];
  const detail = lines(
    'The snapshots are safe. Rewind can run',
    '',
    `docker ${args.join(' ')}`,
    '',
    `in ${folder}.`,
    !latest && 'If you start this project with -f or --env-file, cancel, and start it yourself.',
  );
  answered(await confirm(gone, detail, `Bring Up and ${verb}`));
  const { findDocker } = await import('../docker-command');
  const [program, ...rest] = findDocker().docker;
  const execution = new ProcessExecution(program, [...rest, ...args], { cwd: folder });
  const end = services.activity.begin('Starting', [root ?? node.target]);
  const exitCode = await execute(
    new Task({ type: 'process' }, TaskScope.Workspace, 'compose up', 'Rewind', execution, []),
  ).finally(end);

  const { roots, databases } = await services.model.load();
  const found = [...roots, ...databases]
    .flatMap((target) => entriesOf(target).map((snapshot) => snapshotNode(target, snapshot)))
    .find((each) => keyOf(each) === keyOf(node));
  if (exitCode === 0 && found && absentFrom(found).length === 0) return found;
  throw new RewindError(
    'containerNotFound',
    exitCode === 0
      ? `Compose did not create ${listed((found ? absentFrom(found) : absent).map(titleOf))}.`
      : 'Compose could not bring the project up. Its terminal says why.',
    START_IT_YOURSELF,
  );
}
