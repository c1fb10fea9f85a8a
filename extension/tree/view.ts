import { commands, window, type Disposable } from 'vscode';
import type { ErrorCode } from '../../helper/protocol';
import type { Catalog } from '../model/catalog';
import type { Model, State } from '../model/model';
import { snapshotNode, type Node } from '../model/nodes';
import { toTreeItem } from './items';

/** With more databases than this, only the workspace's own start unfolded. */
const FEW_DATABASES = 5;

/** Failures that starting the helper, with a prompt, may mend. */
const NOT_STARTED: ErrorCode[] = [
  'elevationCancelled',
  'elevationNeeded',
  'helperDied',
  'helperNotRunning',
  'wrongPassword',
];

export function createView(model: Model): Disposable[] {
  const catalog = (): Catalog | undefined =>
    model.state.kind === 'ready' ? model.state.catalog : undefined;
  const view = window.createTreeView<Node>('rewind.databases', {
    canSelectMany: true,
    showCollapseAll: true,
    treeDataProvider: {
      onDidChangeTreeData: model.onDidChange,
      getChildren: (node) => (node ? childrenOf(node) : catalog()?.roots),
      getTreeItem: (node) => toTreeItem(node, (catalog()?.databases.length ?? 0) <= FEW_DATABASES),
    },
  });
  if (view.visible) model.setWatched(true);
  return [
    view,
    view.onDidChangeVisibility(({ visible }) => model.setWatched(visible)),
    model.onDidChange(() =>
      commands.executeCommand('setContext', 'rewind.state', welcomeFor(model.state)),
    ),
  ];
}

function childrenOf(node: Node): Node[] {
  switch (node.kind) {
    case 'project':
      return node.databases;
    case 'database':
      return [
        ...node.snapshots.map((snapshot) => snapshotNode(node, snapshot)),
        ...(node.undoPoints.length > 0 ? [{ kind: 'undoFolder', target: node } as const] : []),
      ];
    case 'undoFolder':
      return node.target.undoPoints.map((point) => snapshotNode(node.target, point));
    case 'snapshot':
      return [];
  }
}

/** Chooses among `contributes.viewsWelcome`. */
function welcomeFor(state: State): string | undefined {
  if (state.kind === 'unknown') return undefined;
  if (state.kind === 'ready') return state.catalog.roots.length > 0 ? 'ready' : 'empty';
  if (state.error.code === 'dockerUnavailable') return 'dockerNotRunning';
  return NOT_STARTED.includes(state.error.code) ? 'helperNotStarted' : 'unsupported';
}
