import { Disposable, RelativePattern, Uri, workspace } from 'vscode';
import { findGitDirectory } from '../../helper/client/git';
import { HeadTracker, REBASE_FOLDERS, type HeadChange } from './head-tracker';

/** One git command can move HEAD several times. */
const DEBOUNCE_MS = 300;
/** The editor's watcher misses what happens in a window's first seconds. */
const POLL_MS = 2000;

/** Calls back each time HEAD has moved and come to rest. */
export function watchHead(folder: string, onChange: (change: HeadChange) => void): Disposable {
  const gitDirectory = findGitDirectory(folder);
  if (gitDirectory === undefined) return Disposable.from();
  const tracker = new HeadTracker(folder, gitDirectory);
  let timer: NodeJS.Timeout | undefined;
  const lookSoon = (): void => {
    clearTimeout(timer);
    timer = setTimeout(() => onChange(tracker.look()), DEBOUNCE_MS);
  };

  const pattern = `{HEAD,${REBASE_FOLDERS.join()}}`;
  const watcher = workspace.createFileSystemWatcher(
    new RelativePattern(Uri.file(gitDirectory), pattern),
  );
  watcher.onDidCreate(lookSoon);
  watcher.onDidChange(lookSoon);
  watcher.onDidDelete(lookSoon);
  const poll = setInterval(() => {
    if (tracker.isBehind) lookSoon();
  }, POLL_MS);
  return Disposable.from(watcher, {
    dispose() {
      clearInterval(poll);
      clearTimeout(timer);
    },
  });
}
