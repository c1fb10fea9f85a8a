import { commands, window, type Disposable } from 'vscode';
import { keyOf, type Node } from '../model/nodes';
import type { Services } from '../services';
import { setFollowingBranches } from '../settings';
import { reportingErrors } from '../ui/errors';
import { compact } from './compact';
import { deleteSnapshots } from './delete';
import { diff } from './diff';
import { diskUsage } from './disk-usage';
import { doctor } from './doctor';
import { exportSnapshot } from './export';
import { followBranches } from './follow-branches';
import { copyForkUrl, createFork, deleteFork, resetFork } from './forks';
import { importSnapshot } from './import';
import { keep } from './keep';
import { openShell } from './open-shell';
import { pin, unpin } from './pin';
import { prune } from './prune';
import { rename } from './rename';
import { restore } from './restore';
import { restoreBeforeTests } from './restore-before-tests';
import { restoreLast } from './restore-last';
import { snapshot } from './snapshot';
import { undo } from './undo';
import { verify } from './verify';

/** From the tree, a command gets the clicked node and the selection that it is part of. */
type Command = (services: Services, node?: Node, selection?: Node[]) => Promise<void> | void;

const load: Command = async ({ model }) => {
  await model.load();
};

const COMMANDS: Record<string, Command> = {
  'rewind.snapshot': snapshot,
  // From the view's title, the editor passes whichever row has the focus.
  'rewind.snapshotAny': (services) => snapshot(services),
  'rewind.restore': restore,
  'rewind.restoreLast': restoreLast,
  'rewind.undo': undo,
  'rewind.rename': rename,
  'rewind.delete': deleteSnapshots,
  'rewind.restoreBeforeTests': restoreBeforeTests,
  'rewind.pin': pin,
  'rewind.unpin': unpin,
  'rewind.diff': diff,
  'rewind.keep': keep,
  'rewind.fork': createFork,
  'rewind.copyForkUrl': copyForkUrl,
  'rewind.resetFork': resetFork,
  'rewind.deleteFork': deleteFork,
  'rewind.openShell': openShell,
  'rewind.verify': verify,
  'rewind.compact': compact,
  'rewind.prune': prune,
  'rewind.export': exportSnapshot,
  'rewind.import': importSnapshot,
  'rewind.diskUsage': diskUsage,
  'rewind.doctor': doctor,
  'rewind.refresh': load,
  'rewind.startHelper': load,
  'rewind.showWorkspace': ({ memory }) => memory.set('onlyWorkspace', true),
  'rewind.showAll': ({ memory }) => memory.set('onlyWorkspace', false),
  'rewind.followBranches': followBranches,
  'rewind.unfollowBranches': () => setFollowingBranches(false),
  'rewind.showLog': ({ log }) => log.show(),
};

/** Key bindings and other extensions can pass anything. */
const isNode = (value: unknown): value is Node =>
  typeof value === 'object' && value !== null && ('selector' in value || 'target' in value);

/** These are in the view's title, and are not about the row that the editor passes. */
const OF_THE_VIEW = /^rewind\.(snapshotAny|refresh|doctor|show[A-Z]\w+|(un)?followBranches)$/;

export function registerCommands(services: Services): Disposable[] {
  /** A row looks busy only some time after the click. */
  const underWay = new Set<string>();
  const run = async (
    id: string,
    command: Command,
    node?: Node,
    selection?: Node[],
  ): Promise<void> => {
    const work = (): Promise<void> =>
      reportingErrors(services.log, () => command(services, node, selection));
    if (!node || OF_THE_VIEW.test(id)) return work();
    const click = `${id} ${keyOf(node)}`;
    if (underWay.has(click) || services.activity.verbFor(node)) {
      window.setStatusBarMessage('Rewind: that row is still busy.', 3000);
      return;
    }
    underWay.add(click);
    await work().finally(() => underWay.delete(click));
  };
  return Object.entries(COMMANDS).map(([id, command]) =>
    commands.registerCommand(id, (node: unknown, selection: unknown) =>
      run(
        id,
        command,
        isNode(node) ? node : undefined,
        Array.isArray(selection) ? selection.filter(isNode) : undefined,
      ),
    ),
  );
}
