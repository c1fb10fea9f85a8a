import { Disposable, StatusBarAlignment, window } from 'vscode';
import type { DatabaseNode } from '../model/nodes';
import { likeliestLive } from '../model/recency';
import type { Services } from '../services';
import { describeLive } from './descriptions';
import { lines, shortened, withoutIcons } from './text';

const LONGEST_NAME = 30;
const MOST_IN_TOOLTIP = 10;

const stateOf = ({ container }: DatabaseNode): string =>
  container?.live ? describeLive(container.live, LONGEST_NAME) : '';

/** Says what a database's live data is. It stays away from those who have no snapshot. */
export function createStatusBarItem({ model, memory, activity }: Services): Disposable {
  const item = window.createStatusBarItem('rewind.lastUsed', StatusBarAlignment.Left);
  item.name = 'Rewind';
  item.command = 'rewind.restore';
  const update = (): void => {
    const databases = model.catalog ? likeliestLive(model.catalog) : [];
    const [first] = databases;
    // While the helper is away, it is still looked out for.
    if (model.catalog) {
      memory.set('hasStatus', first !== undefined);
      model.setWatched('statusBar', first !== undefined);
    }
    if (!first) {
      item.hide();
      return;
    }
    const verb = activity.verbFor(first);
    const text = `${shortened(first.label, LONGEST_NAME)}: ${verb ? `${verb.toLowerCase()}…` : stateOf(first)}`;
    item.text = `$(${verb ? 'loading~spin' : 'database'}) ${withoutIcons(text)}`;
    item.tooltip = lines(
      ...databases.slice(0, MOST_IN_TOOLTIP).map((each) => `${each.owner}: ${stateOf(each)}`),
      'Click to restore a snapshot with Rewind.',
    );
    item.show();
  };
  if (memory.get('hasStatus')) model.setWatched('statusBar', true);
  return Disposable.from(item, model.onDidChange(update), activity.onDidChange(update));
}
