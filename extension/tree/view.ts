import { commands, Disposable, EventEmitter, window } from 'vscode';
import type { ErrorCode } from '../../helper/protocol';
import type { State } from '../model/model';
import type { Row } from '../model/nodes';
import { shownRoots, Timeline } from '../model/timeline';
import type { Services } from '../services';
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

export function createView({ model, memory, activity }: Services): Disposable[] {
  const changed = new EventEmitter<void>();
  let timeline = new Timeline([]);
  const view = window.createTreeView<Row>('rewind.databases', {
    canSelectMany: true,
    showCollapseAll: true,
    treeDataProvider: {
      onDidChangeTreeData: changed.event,
      getChildren: (row) => (row ? timeline.below(row) : timeline.top),
      getTreeItem: (row) =>
        toTreeItem(row, {
          timeline,
          activity,
          unfoldAll: (model.catalog?.databases.length ?? 0) <= FEW_DATABASES,
        }),
    },
  });
  const update = (): void => {
    const onlyWorkspace = memory.get('onlyWorkspace') ?? false;
    timeline = new Timeline(model.catalog ? shownRoots(model.catalog, onlyWorkspace) : []);
    void commands.executeCommand('setContext', 'rewind.onlyWorkspace', onlyWorkspace);
    void commands.executeCommand('setContext', 'rewind.state', welcomeFor(model.state, timeline));
    changed.fire();
  };
  if (view.visible) model.setWatched('view', true);
  return [
    view,
    Disposable.from(changed),
    view.onDidChangeVisibility(({ visible }) => model.setWatched('view', visible)),
    model.onDidChange(update),
    memory.onDidChange((key) => key === 'onlyWorkspace' && update()),
    activity.onDidChange(() => changed.fire()),
  ];
}

/** Chooses among `contributes.viewsWelcome`. */
function welcomeFor(state: State, timeline: Timeline): string | undefined {
  if (state.kind === 'unknown') return undefined;
  if (state.kind === 'ready')
    return timeline.top.length > 0
      ? 'ready'
      : state.catalog.roots.length > 0
        ? 'noneHere'
        : 'empty';
  if (state.error.code === 'dockerUnavailable') return 'dockerNotRunning';
  return NOT_STARTED.includes(state.error.code) ? 'helperNotStarted' : 'unsupported';
}
