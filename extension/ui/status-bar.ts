import { Disposable, StatusBarAlignment, window } from 'vscode';
import type { Model } from '../model/model';
import { titleOf } from '../model/nodes';
import { lastUsed } from '../model/recency';
import { lines, quoted, withoutIcons } from './text';

const LONGEST_NAME = 30;

/** Names the snapshot that was last used. It stays away from those who have none. */
export function createStatusBarItem(model: Model): Disposable {
  const item = window.createStatusBarItem('rewind.lastUsed', StatusBarAlignment.Left);
  item.name = 'Rewind';
  // A picker, not a restore: with the view hidden, the name shown may be out of date.
  item.command = 'rewind.restore';
  const listener = model.onDidChange(() => {
    const node = model.state.kind === 'ready' ? lastUsed(model.state.catalog) : undefined;
    if (!node) {
      item.hide();
      return;
    }
    const { name } = node.snapshot;
    const short = Array.from(name).slice(0, LONGEST_NAME).join('');
    item.text = `$(history) ${withoutIcons(short)}${short === name ? '' : '…'}`;
    item.tooltip = lines(
      `Rewind: ${quoted(name)} of ${titleOf(node.target)} was last used.`,
      'Click to restore a snapshot.',
    );
    item.show();
  });
  return Disposable.from(item, listener);
}
