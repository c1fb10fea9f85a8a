// Set-up's use of the real apt, on a root and a repository of the test's own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../lab/namespace.mjs';
import { attempt, sh } from '../../scripts/shell.mjs';

const HOLD = `import fcntl, sys
file = open(sys.argv[1], 'w'); fcntl.lockf(file, fcntl.LOCK_EX); print(flush=True); sys.stdin.read()`;

/** Its repository has one package, "tool", which brings /tool. */
async function makeRoot() {
  const root = scratchFolder('apt');
  await sh(
    `cd "$1"; mkdir -p etc/apt/{apt.conf.d,preferences.d} var/{log/apt,cache/apt/archives/partial} \\
       var/lib/{apt/lists/partial,dpkg/{info,updates}} repository tool/DEBIAN
     touch var/lib/dpkg/status tool/tool
     printf 'Package: tool\\nVersion: 1\\nArchitecture: all\\nMaintainer: -\\nDescription: -\\n' >tool/DEBIAN/control
     dpkg-deb --build tool repository/tool.deb
     (cat tool/DEBIAN/control; echo Filename: tool.deb; stat -c 'Size: %s' repository/tool.deb
      echo "SHA256: $(sha256sum <repository/tool.deb | cut -c-64)") >repository/Packages
     echo "deb [trusted=yes] file:$1/repository ./" >etc/apt/sources.list; rm -r tool`,
    root,
  );
  const dpkg = `DPkg::Options { "--root=${root}"; "--log=/dev/null"; };`;
  const status = `Dir::State::status "${root}/var/lib/dpkg/status";`;
  writeFileSync(`${root}/apt.conf`, `Dir "${root}"; ${status} ${dpkg}`);
  return root;
}

function install(root, debianPackage, onSpawn) {
  const script = `import { installMissing } from './scripts/setup.mjs';
    await installMissing({ '${root}/tool': '${debianPackage}' })`;
  const env = { ...process.env, APT_CONFIG: `${root}/apt.conf` };
  return attempt(process.execPath, ['--input-type=module', '-e', script], { env, onSpawn });
}

test.each(['lib/apt/lists/lock', 'lib/dpkg/lock-frontend', 'cache/apt/archives/lock'])(
  'set-up waits while another program holds /var/%s',
  async (lock) => {
    const root = await makeRoot();
    const holder = spawn('python3', ['-c', HOLD, `${root}/var/${lock}`]);
    onTestFinished(() => void holder.kill());
    await once(holder.stdout, 'data');
    const { code, stdout, stderr } = await install(root, 'tool', (child) =>
      child.stdout.on('data', (text) => text.includes('Waiting') && holder.kill()),
    );
    expect(code, stderr).toBe(0);
    expect(stdout).toContain(`${root}/var/${lock}`);
    expect(existsSync(`${root}/tool`)).toBe(true);
  },
);

test('any other failure of apt ends set-up at once, with its words', async () => {
  const { code, stdout, stderr } = await install(await makeRoot(), 'absent');
  expect([code, stdout]).toEqual([1, 'Installing absent\n']);
  expect(stderr).toMatch(/Unable to locate package absent\n.*could not install: absent/s);
});
