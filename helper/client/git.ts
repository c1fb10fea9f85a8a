import { existsSync, realpathSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { attempt, foldersUp, isFile, readOrEmpty } from './files';

/**
 * The git directory that holds HEAD for `folder`. It reads files and never runs git, which under
 * sudo would let a repository's configuration run programs as root.
 */
export function findGitDirectory(folder: string): string | undefined {
  const marker = foldersUp(folder)
    .map((each) => join(each, '.git'))
    .find(existsSync);
  if (marker === undefined || !isFile(marker)) return marker;
  const target = /^gitdir: (.+)$/m.exec(readOrEmpty(marker))?.[1];
  return target && resolve(dirname(marker), target.trim());
}

/** The top of the worktree, submodule or repository that `folder` is in, if it is in one. */
export const checkoutOf = (folder: string): string | undefined =>
  foldersUp(folder).find((each) =>
    ['.git', '.hg', '.jj'].some((name) => existsSync(join(each, name))),
  );

/** The git directory that all the worktrees of a repository share. */
export function repositoryOf(folder: string): string | undefined {
  const own = findGitDirectory(folder);
  if (!own) return undefined;
  const common = readOrEmpty(join(own, 'commondir')).trim();
  // The system's own call also settles the case of the path, which git and VS Code spell apart.
  return attempt(() => realpathSync.native(resolve(own, common)));
}

/** Undefined outside a repository and on a detached HEAD. */
export function currentBranch(folder: string): string | undefined {
  const gitDirectory = findGitDirectory(folder);
  const head = gitDirectory ? readOrEmpty(join(gitDirectory, 'HEAD')) : '';
  // A reftable repository keeps a placeholder here.
  return /^ref: refs\/heads\/(?!\.invalid$)(.{1,1000})$/m.exec(head)?.[1];
}
