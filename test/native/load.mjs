// Import the addon's API from here: this loads the build that the run is about.
import { closeSync, openSync } from 'node:fs';
import { addon } from '../../native/addon.ts';
import { ROOT } from '../../scripts/shell.mjs';

export const SANITIZED = Boolean(process.env.REWIND_TEST_SANITIZED);
addon(
  SANITIZED
    ? `${ROOT}/native/build/sanitized/build/Release/rewind.node`
    : `${ROOT}/dist/native/linux-${process.arch}.node`,
);
// The tools that tests call need no sanitizer.
delete process.env.LD_PRELOAD;

export * from '../../native/index.ts';

/** Calls `work` with a descriptor for each path. */
export async function opened(paths, work) {
  const descriptors = paths.map((path) => openSync(path, 'r'));
  try {
    return await work(...descriptors);
  } finally {
    descriptors.forEach((fd) => closeSync(fd));
  }
}
