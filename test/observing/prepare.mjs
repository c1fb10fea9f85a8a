// Without reflinks each side of a comparison is a real copy.
export const moreRuns = [
  {
    file: 'test/observing/compare.test.mjs',
    label: 'observing/ext4/compare.test.mjs',
    env: { REWIND_TEST_FILESYSTEM: 'ext4' },
  },
];
