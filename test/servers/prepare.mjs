export const tools = { openssl: 'openssl' };

// A helper in a container observes as one under sudo does, or else through `docker top` and exec.
const CONTAINED = { REWIND_LAUNCHER: 'container' };
export const moreRuns = [
  ['container', CONTAINED],
  ['top-and-exec', { ...CONTAINED, REWIND_HELPER_PID: 'private' }],
].map(([name, env]) => ({
  file: 'test/servers/reaching.test.mjs',
  label: `servers/${name}/reaching.test.mjs`,
  env,
}));
