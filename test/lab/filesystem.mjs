import { mkdirSync, statfsSync } from 'node:fs';
import { scratchFolder } from './namespace.mjs';
import { run } from '../../scripts/shell.mjs';

export const FILESYSTEMS = ['xfs', 'btrfs', 'ext4'];

const MKFS_OPTIONS = {
  xfs: ['-q', '-m', 'reflink=1'],
  btrfs: ['-q'],
  ext4: ['-q', '-m', '0', '-E', 'lazy_itable_init=1,lazy_journal_init=1'],
};

/** A real filesystem on a sparse file. */
export async function makeFilesystem(type, { size = '8G', at, mountOptions = [] } = {}) {
  const folder = scratchFolder(type);
  const image = `${folder}/image`;
  const path = at ?? `${folder}/mount`;
  await run('truncate', ['-s', size, image]);
  await run(`mkfs.${type}`, [...MKFS_OPTIONS[type], image]);
  mkdirSync(path, { recursive: true });
  const options = ['loop', ...(type === 'ext4' ? ['noinit_itable'] : []), ...mountOptions];
  const filesystem = {
    type,
    path,
    image,
    mount: () => run('mount', ['-o', options.join(), image, path]),
    unmount: () => run('umount', ['--recursive', path]),
    async freeBytes() {
      await run('sync', ['--file-system', path]);
      const { bavail, bsize } = statfsSync(path);
      return bavail * bsize;
    },
    async destroy() {
      await run('umount', ['--lazy', path]);
      await run('rm', [image]);
    },
  };
  await filesystem.mount();
  return filesystem;
}
