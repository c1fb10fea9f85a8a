import { ThemeColor, ThemeIcon, TreeItem, TreeItemCollapsibleState } from 'vscode';
import { printable } from '../../helper/client/format/values';
import { expires, isLeftByTests } from '../../helper/protocol';
import type { Activity } from '../model/activity';
import {
  isInWorkspace,
  isUsable,
  keyOf,
  partsOf,
  type DatabaseNode,
  type FolderNode,
  type ForkNode,
  type Node,
  type Row,
  type SnapshotNode,
  type TargetNode,
} from '../model/nodes';
import type { Timeline } from '../model/timeline';
import { engineOf, labelOf, shortAge, summariseTarget } from '../ui/descriptions';
import { dotted } from '../ui/text';
import { forkTooltip, snapshotTooltip, targetTooltip } from './tooltips';

const { None, Collapsed, Expanded } = TreeItemCollapsibleState;

export interface Surroundings {
  timeline: Timeline;
  activity: Activity;
  unfoldAll: boolean;
}

/** No item has a command, so that a click on a row never restores. */
export function toTreeItem(row: Row, surroundings: Surroundings): TreeItem {
  if (row.kind === 'folder') return folderItem(row);
  const plain = nodeItem(row, surroundings);
  const verb = surroundings.activity.verbFor(row);
  return verb
    ? Object.assign(plain, { description: `${verb}…`, iconPath: new ThemeIcon('loading~spin') })
    : plain;
}

function nodeItem(node: Node, surroundings: Surroundings): TreeItem {
  if (node.kind === 'fork') return forkItem(node);
  return node.kind === 'snapshot' ? snapshotItem(node) : targetItem(node, surroundings);
}

const item = (label: string, fields: Partial<TreeItem> & { description: string }): TreeItem =>
  Object.assign(new TreeItem(printable(label)), fields, {
    description: printable(fields.description),
    accessibilityInformation: { label: printable(`${label}, ${fields.description}`) },
  });

/** Words for the `when` clauses of the menus. */
const flags = (all: Record<string, boolean>): string =>
  Object.keys(all)
    .filter((name) => all[name])
    .join(' ');

const icon = (name: string, colour: string): ThemeIcon =>
  new ThemeIcon(name, new ThemeColor(colour));

const FOLDERS = {
  leftovers: ['Left by tests', 'Undo points with what test runs wrote', 'beaker'],
  undoPoints: ['Earlier undo points', 'What your earlier restores replaced', 'history'],
  checkpoints: ['Checkpoints', 'Your data from before each of the last test runs', 'history'],
  volumes: [
    'Other volumes',
    'Containers that have data, and run no database that Rewind knows. They can be snapshotted too.',
    'files',
  ],
} as const;

function folderItem({ holds, parent, rows, isAlone }: FolderNode): TreeItem {
  const [label, tooltip, iconName] = FOLDERS[holds];
  return item(label, {
    id: `${holds} ${String(isAlone)} ${parent ? keyOf(parent) : ''}`,
    description: String(rows.length),
    tooltip,
    iconPath: new ThemeIcon(iconName),
    collapsibleState: isAlone ? Expanded : Collapsed,
    contextValue: 'folder',
  });
}

function targetItem(target: TargetNode, { timeline, unfoldAll }: Surroundings): TreeItem {
  const isLeaf = timeline.below(target).length === 0;
  const folding = unfoldAll || isInWorkspace(target) ? Expanded : Collapsed;
  const isDatabase = target.kind === 'database';
  return item(target.label, {
    // A new id with the first snapshot, or the editor would keep the row folded.
    id: `${isLeaf ? 'leaf' : 'branch'} ${keyOf(target)}`,
    description: summariseTarget(target),
    tooltip: targetTooltip(target),
    iconPath: isDatabase ? databaseIcon(target) : new ThemeIcon('layers'),
    collapsibleState: isLeaf ? None : folding,
    contextValue: flags({
      [target.kind]: true,
      usable: isUsable(target),
      hasSnapshots: target.snapshots.length > 0,
      restorable: !isDatabase
        ? target.databases.some(({ snapshots }) => snapshots.length > 0)
        : target.snapshots.length > 0 && !target.container?.problem,
      hasUndo: target.undoPoints.length > 0,
      hasShell: isDatabase && !target.isVolume && target.container?.state === 'running',
    }),
  });
}

function databaseIcon({ container, isVolume }: DatabaseNode): ThemeIcon {
  if (!container) return icon('archive', 'disabledForeground');
  if (container.problem) return icon('warning', 'list.warningForeground');
  const name = isVolume ? 'package' : 'database';
  if (container.state !== 'running') return icon(name, 'disabledForeground');
  return icon(
    name,
    container.live?.changed ? 'gitDecoration.modifiedResourceForeground' : 'charts.green',
  );
}

function snapshotItem(node: SnapshotNode): TreeItem {
  const { target, snapshot, isPart = false } = node;
  const parts = partsOf(node);
  const isUndo = expires(snapshot);
  const canBeUsed =
    !snapshot.problem && !snapshot.foreign && !parts.some((part) => part.target.container?.problem);
  const fields = {
    id: keyOf(node),
    description: isPart
      ? engineOf(snapshot)
      : dotted(
          `${snapshot.imported ? 'imported ' : ''}${shortAge(snapshot.createdAt)}`,
          snapshot.formerName && 'replaced',
        ),
    tooltip: snapshotTooltip(node),
    iconPath: isPart
      ? new ThemeIcon(parts[0]?.target.isVolume ? 'package' : 'database')
      : snapshotIcon(node),
    collapsibleState: target.kind === 'project' ? Collapsed : None,
    contextValue: flags({
      [isUndo ? 'undoPoint' : 'snapshot']: true,
      restorable: canBeUsed,
      present: canBeUsed && isUsable(target),
      pinned: snapshot.pinned,
    }),
  };
  return item(isPart ? target.label : (snapshot.formerName ?? labelOf(snapshot)), fields);
}

function snapshotIcon(node: SnapshotNode): ThemeIcon {
  const { problem, pinned, kept, beforeTests, kind } = node.snapshot;
  if (problem) return icon('warning', 'list.warningForeground');
  if (beforeTests) return icon('bookmark', 'charts.orange');
  if (expires(node.snapshot))
    return new ThemeIcon(kept && !isLeftByTests(node.snapshot) ? 'bookmark' : 'discard');
  // As the current commit is marked in a graph.
  const isOrigin = partsOf(node).some(
    ({ target, snapshot }) => target.container?.live?.snapshot.id === snapshot.id,
  );
  if (isOrigin) return icon(pinned ? 'pinned' : 'target', 'charts.blue');
  if (pinned) return new ThemeIcon('pinned');
  return new ThemeIcon(kind === 'automatic' ? 'git-branch' : 'git-commit');
}

function forkItem(node: ForkNode): TreeItem {
  const { id, name, snapshot, leased } = node.fork;
  // The row above names the container already.
  const prefix = `${node.target.container?.name}-`;
  return item((name.startsWith(prefix) && name.slice(prefix.length)) || name, {
    id,
    description: dotted(
      leased && 'in use',
      snapshot && `of ${snapshot.deleted ? 'an earlier ' : ''}${snapshot.name}`,
    ),
    tooltip: forkTooltip(node),
    iconPath: icon('repo-forked', 'charts.purple'),
    contextValue: flags({ fork: true, hasShell: !node.target.isVolume }),
  });
}
