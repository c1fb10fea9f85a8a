import assert from 'node:assert';
import { docker } from '../lab/daemon.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { attempt, run, sh, until } from '../../scripts/shell.mjs';
import { PRODUCT } from '../lab/users.mjs';

export { HELPER } from '../lab/rpc.mjs';

export const helperNames = () =>
  run('docker', ['ps', '-a', '-f', 'label=rewind.internal=helper', '--format', '{{.Names}}']);

/** The JSON that a command printed. It must have ended with `code`. */
export async function output(running, code = 0) {
  const result = await running;
  assert.equal(result.code, code, result.stdout + result.stderr);
  return JSON.parse(result.stdout);
}

export const launcherIn = (checks) => checks.find(({ name }) => name === 'Launcher').message;

/** The command as `user`, in a mount namespace where `hidden` is an empty folder. */
export function blindTo(hidden, user, env = {}) {
  const hide = ['--mount', 'sh', '-c', 'mount -t tmpfs tmpfs "$0" && exec "$@"', hidden];
  const command = ['setpriv', ...user.become, 'node', `${PRODUCT}/dist/cli.js`];
  return (...args) =>
    attempt('unshare', [...hide, ...command, ...args, '--json'], {
      env: { ...user.env, ...env },
      cwd: user.home,
      detached: true,
    });
}

/** Takes a container of runFiles() through a snapshot and a restore, and gives what it then holds. */
export async function roundTrip(rewind, box) {
  await box.write('saved');
  await output(rewind('snapshot', box.name, 'trip', '--force'));
  await box.write('wrecked');
  await output(rewind('restore', box.name, 'trip'));
  return box.read();
}

/** Begins a snapshot that stays under way for some seconds: its container is slow to stop. */
export async function slowSnapshot(rewind, name) {
  const stubborn = ['sh', '-c', 'trap "touch /data/asked" TERM; while :; do sleep 0.1; done'];
  await docker(
    ...['run', '-d', '--name', name, '--network=none', '--stop-timeout=3', '-v', `${name}:/data`],
    ...['debian:bookworm', ...stubborn],
  );
  const data = await docker('volume', 'inspect', '--format', '{{.Mountpoint}}', name);
  const taking = rewind('snapshot', name, 'during', '--mode', 'stop');
  await until('the stop', () => sh('ls "$1"', data));
  return { taking };
}

/** A root filesystem with nothing but Node and the libraries that it links: not even a shell. */
export async function bareNodeArchive() {
  const folder = scratchFolder('bare');
  await sh(
    `cd "$1"; mkdir -p root/bin; cp "$2" root/bin/node
     ldd "$2" | grep -o '/[^ ]*' | xargs cp -L --parents -t root
     tar -cf root.tar -C root .; rm -r root`,
    ...[folder, process.execPath],
  );
  return `${folder}/root.tar`;
}
