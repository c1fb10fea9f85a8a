import { ThemeColor, ThemeIcon, TreeItemCollapsibleState, TreeItem } from 'vscode';
import { printable } from '../../helper/client/format/values';
import type { SnapshotInfo } from '../../helper/protocol';
import {
  isUsable,
  type DatabaseNode,
  type Node,
  type Scope,
  type SnapshotNode,
} from '../model/nodes';
import { summariseScope, summariseSnapshot } from '../ui/descriptions';
import { scopeTooltip, snapshotTooltip } from './tooltips';

const { None, Collapsed, Expanded } = TreeItemCollapsibleState;

/** No item has a command, so that a click on a row never restores. */
export function toTreeItem(node: Node, unfoldAll: boolean): TreeItem {
  switch (node.kind) {
    case 'project':
    case 'database':
      return scopeItem(node, unfoldAll);
    case 'snapshot':
      return snapshotItem(node);
    case 'undoFolder':
      return item({
        id: `undo ${idOf(node.scope)}`,
        label: 'Undo points',
        description: String(node.scope.undoPoints.length),
        tooltip: 'What the latest restores replaced',
        iconPath: new ThemeIcon('discard'),
        collapsibleState: Collapsed,
        contextValue: 'undoFolder',
      });
  }
}

const item = (fields: Partial<TreeItem>): TreeItem => Object.assign(new TreeItem(''), fields);

const idOf = ({ target }: Scope): string => JSON.stringify(target);

/** Words for the `when` clauses of the menus. */
const flags = (all: Record<string, boolean>): string =>
  Object.keys(all)
    .filter((name) => all[name])
    .join(' ');

function scopeItem(scope: Scope, unfoldAll: boolean): TreeItem {
  const isLeaf =
    scope.kind === 'database' && scope.snapshots.length + scope.undoPoints.length === 0;
  const folding = unfoldAll || scope.inWorkspace ? Expanded : Collapsed;
  return item({
    // A new id with the first snapshot, or the editor would keep the row folded.
    id: `${isLeaf ? 'leaf' : 'branch'} ${idOf(scope)}`,
    label: printable(scope.label),
    description: printable(summariseScope(scope)),
    tooltip: scopeTooltip(scope),
    iconPath: scope.kind === 'project' ? new ThemeIcon('layers') : databaseIcon(scope),
    collapsibleState: isLeaf ? None : folding,
    contextValue: flags({
      [scope.kind]: true,
      usable: isUsable(scope),
      hasSnapshots: scope.snapshots.length > 0,
      hasUndo: scope.undoPoints.length > 0,
    }),
  });
}

function snapshotItem({ scope, snapshot }: SnapshotNode): TreeItem {
  return item({
    id: `${snapshot.id} ${idOf(scope)}`,
    label: printable(snapshot.name),
    description: summariseSnapshot(snapshot),
    tooltip: snapshotTooltip(snapshot),
    iconPath: snapshotIcon(snapshot),
    contextValue: flags({
      [snapshot.kind === 'undo' ? 'undoPoint' : 'snapshot']: true,
      restorable: isUsable(scope) && !snapshot.problem,
      pinned: snapshot.pinned,
    }),
  });
}

const icon = (name: string, colour: string): ThemeIcon =>
  new ThemeIcon(name, new ThemeColor(colour));

function databaseIcon({ container }: DatabaseNode): ThemeIcon {
  if (!container) return icon('archive', 'disabledForeground');
  if (container.problem) return icon('warning', 'list.warningForeground');
  return icon('database', container.state === 'running' ? 'charts.green' : 'disabledForeground');
}

function snapshotIcon({ problem, lastUsedAt, pinned, kind }: SnapshotInfo): ThemeIcon {
  if (problem) return icon('warning', 'list.warningForeground');
  if (lastUsedAt) return icon(pinned ? 'pinned' : 'circle-large-filled', 'charts.blue');
  if (pinned) return new ThemeIcon('pinned');
  return new ThemeIcon(kind === 'automatic' ? 'git-branch' : 'circle-large-outline');
}
