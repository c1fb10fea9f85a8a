export const tools = { git: 'git', chattr: 'e2fsprogs' };

// A helper in a container has to mount the folder that holds both the data and its trees.
export const moreRuns = [
  {
    file: 'test/projects/side-roots.test.mjs',
    label: 'projects/container/side-roots.test.mjs',
    env: { REWIND_LAUNCHER: 'container' },
  },
];
