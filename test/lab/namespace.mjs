import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { attempt, ROOT, SEARCH_PATH } from '../../scripts/shell.mjs';
import { composePlugin, CURRENT_DOCKER } from './docker-releases.mjs';

// The shell stays as PID 1, where it reaps orphans. Its $0 is the path of Compose. The scratch
// folder is a mount of its own, because Rewind keeps a bind mount's snapshots at the top of one.
const INIT = `
  mount --bind "$REWIND_LAB" "$REWIND_LAB" || exit
  ip link set lo up && mount -t tmpfs -o mode=755 tmpfs /run && mount --make-rshared / || exit
  mkdir -p "$DOCKER_CONFIG/cli-plugins" && ln -s "$0" "$DOCKER_CONFIG/cli-plugins/docker-compose"
  "$@"
  exit $?`;

// Extra certificates are of no use in here, and nearly double the time that Node takes to start. The
// name of npm's script would make every restore one for tests.
const OUTSIDE_SETTINGS =
  /^(DOCKER_|COMPOSE_|SUDO_|NODE_EXTRA_CA_CERTS|FORCE_COLOR|npm_lifecycle_)|_proxy$/i;

/**
 * Runs a command with a network, mounts, processes and /run of its own. So it cannot reach the
 * host's Docker, and all that it starts or mounts ends with it.
 */
export async function inNamespaces(command, { env = {}, ...options } = {}) {
  const scratch = mkdtempSync('/var/tmp/db-rewind-lab-');
  chmodSync(scratch, 0o755);
  const inherited = Object.entries(process.env).filter(([name]) => !OUTSIDE_SETTINGS.test(name));
  const unshare = ['--net', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];
  const lab = {
    PATH: `${CURRENT_DOCKER.bin}:${SEARCH_PATH}`,
    REWIND_LAB: scratch,
    // Tests read what programs print, which must not depend on the terminal that started them.
    NO_COLOR: '1',
    DOCKER_CONFIG: `${scratch}/docker-config`,
  };
  let child;
  const interrupt = () => child.kill('SIGKILL');
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  try {
    return await attempt('unshare', [...unshare, 'bash', '-c', INIT, composePlugin(), ...command], {
      cwd: ROOT,
      env: { ...Object.fromEntries(inherited), ...lab, ...env },
      killSignal: 'SIGKILL',
      onSpawn: (started) => (child = started),
      ...options,
    });
  } finally {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** A new folder that ends with the lab. Throws outside one, so no test can stray onto the host. */
export function scratchFolder(prefix) {
  if (!process.env.REWIND_LAB) throw new Error('This needs the lab: run it with "npm test".');
  const folder = mkdtempSync(`${process.env.REWIND_LAB}/${prefix}-`);
  chmodSync(folder, 0o755);
  return folder;
}
