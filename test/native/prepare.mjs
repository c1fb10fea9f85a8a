import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { ROOT, run } from '../../scripts/shell.mjs';

export const tools = { getfattr: 'attr', setfacl: 'acl', chattr: 'e2fsprogs' };

export const prepare = () =>
  run(process.execPath, ['native/build.mjs', '--sanitize'], { cwd: ROOT });

export const forMainPaths = { tools };

const library = (name) =>
  execFileSync('g++', [`-print-file-name=${name}`])
    .toString()
    .trim();

// Every file runs a second time, under AddressSanitizer and UndefinedBehaviorSanitizer.
export const moreRuns = readdirSync(`${ROOT}/test/native`)
  .filter((file) => file.endsWith('.test.mjs'))
  .map((file) => ({
    file: `test/native/${file}`,
    label: `sanitized/${file}`,
    env: {
      REWIND_TEST_SANITIZED: '1',
      // Read late, when the compiler has been installed.
      get LD_PRELOAD() {
        return `${library('libasan.so')} ${library('libstdc++.so')}`;
      },
      // Node itself does not free everything at exit.
      ASAN_OPTIONS: 'detect_leaks=0:abort_on_error=1',
    },
  }));
