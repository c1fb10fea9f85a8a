import { describe, expect, test } from 'vitest';
import { makeFilesystem } from '../lab/filesystem.mjs';
import { ROOT, run, sh } from '../../scripts/shell.mjs';
import { FOREIGN } from './prepare.mjs';

const addonFor = (arch) => `${ROOT}/dist/native/linux-${arch}.node`;

describe.each(['x64', 'arm64'])('the addon for %s', (arch) => {
  test('needs only glibc, and none newer than docs/databases.md says', async () => {
    const headers = await run('readelf', ['--dynamic', '--version-info', addonFor(arch)]);
    const libraries = [...headers.matchAll(/NEEDED.*\[(.*)\]/g)].map(([, name]) => name);
    expect(libraries.filter((name) => !/^(ld-linux|libm\.)/.test(name))).toEqual(['libc.so.6']);
    const minors = [...headers.matchAll(/GLIBC_2\.(\d+)/g)].map(([, minor]) => Number(minor));
    expect(Math.max(...minors)).toBeLessThanOrEqual(35);
  });
});

test('the cross-compiled addon loads, copies, exchanges and reports errors under qemu', async () => {
  const { path } = await makeFilesystem('xfs', { size: '400M' });
  await sh('cd "$1"; mkdir -p live/sub copy other; printf saved >live/sub/value', path);
  const script = `
    const addon = { exports: {} };
    process.dlopen(addon, process.argv[1]);
    const { clone, exchange, newCloneMemory } = addon.exports;
    const open = (name) => require('fs').openSync(name, 'r');
    const job = new BigInt64Array(new SharedArrayBuffer(256));
    const options = { bases: [], sourceMayChange: false, method: 0, reflinkOnly: false, reserveBytes: 0, live: false, trustBase: false };
    (async () => {
      await clone({ ...options, source: open('live'), target: open('copy') }, newCloneMemory(), job);
      await exchange(open('.'), 'copy', open('.'), 'other');
      const { errno } = await exchange(open('.'), 'absent', open('.'), 'other').catch((error) => error);
      console.log(process.arch, errno);
    })();`;
  const emulator = ['-L', FOREIGN.root, `${FOREIGN.root}/usr/bin/node`, '--jitless'];
  const args = [...emulator, '-e', script, addonFor(FOREIGN.arch)];
  expect(await run(`qemu-${FOREIGN.machine}`, args, { cwd: path })).toBe(`${FOREIGN.arch} -2`);
  expect(await sh('cd "$1"; ls -A copy; cat other/sub/value', path)).toBe('saved');
});
