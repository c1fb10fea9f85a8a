import { ThemeColor, ThemeIcon, TreeItem, TreeItemCollapsibleState } from 'vscode';
import { printable } from '../../helper/client/format/values';
import type { SnapshotInfo } from '../../helper/protocol';
import {
  isInWorkspace,
  isUsable,
  type DatabaseNode,
  type Node,
  type SnapshotNode,
  type TargetNode,
} from '../model/nodes';
import { summariseSnapshot, summariseTarget } from '../ui/descriptions';
import { snapshotTooltip, targetTooltip } from './tooltips';

const { None, Collapsed, Expanded } = TreeItemCollapsibleState;

/** No item has a command, so that a click on a row never restores. */
export function toTreeItem(node: Node, unfoldAll: boolean): TreeItem {
  switch (node.kind) {
    case 'project':
    case 'database':
      return targetItem(node, unfoldAll);
    case 'snapshot':
      return snapshotItem(node);
    case 'undoFolder':
      return item({
        id: `undo ${idOf(node.target)}`,
        label: 'Undo points',
        description: String(node.target.undoPoints.length),
        tooltip:
          'What the latest restores replaced, and your data from before each series of restores',
        iconPath: new ThemeIcon('discard'),
        collapsibleState: Collapsed,
        contextValue: 'undoFolder',
      });
  }
}

const item = (fields: Partial<TreeItem>): TreeItem => Object.assign(new TreeItem(''), fields);

const idOf = ({ selector }: TargetNode): string => JSON.stringify(selector);

/** Words for the `when` clauses of the menus. */
const flags = (all: Record<string, boolean>): string =>
  Object.keys(all)
    .filter((name) => all[name])
    .join(' ');

function targetItem(target: TargetNode, unfoldAll: boolean): TreeItem {
  const isLeaf =
    target.kind === 'database' && target.snapshots.length + target.undoPoints.length === 0;
  const folding = unfoldAll || isInWorkspace(target) ? Expanded : Collapsed;
  return item({
    // A new id with the first snapshot, or the editor would keep the row folded.
    id: `${isLeaf ? 'leaf' : 'branch'} ${idOf(target)}`,
    label: printable(target.label),
    description: printable(summariseTarget(target)),
    tooltip: targetTooltip(target),
    iconPath: target.kind === 'project' ? new ThemeIcon('layers') : databaseIcon(target),
    collapsibleState: isLeaf ? None : folding,
    contextValue: flags({
      [target.kind]: true,
      usable: isUsable(target),
      hasSnapshots: target.snapshots.length > 0,
      hasUndo: target.undoPoints.length > 0,
    }),
  });
}

function snapshotItem({ target, snapshot }: SnapshotNode): TreeItem {
  return item({
    id: `${snapshot.id} ${idOf(target)}`,
    label: printable(snapshot.description ?? snapshot.name),
    description: summariseSnapshot(snapshot),
    tooltip: snapshotTooltip(snapshot),
    iconPath: snapshotIcon(snapshot),
    contextValue: flags({
      [snapshot.kind === 'undo' ? 'undoPoint' : 'snapshot']: true,
      restorable: isUsable(target) && !snapshot.problem,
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

function snapshotIcon({ problem, lastUsedAt, pinned, kept, kind }: SnapshotInfo): ThemeIcon {
  if (problem) return icon('warning', 'list.warningForeground');
  if (lastUsedAt) return icon(pinned ? 'pinned' : 'circle-large-filled', 'charts.blue');
  if (pinned) return new ThemeIcon('pinned');
  if (kept) return new ThemeIcon('bookmark');
  return new ThemeIcon(kind === 'automatic' ? 'git-branch' : 'circle-large-outline');
}
