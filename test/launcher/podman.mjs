import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { docker } from '../lab/daemon.mjs';
import { makeFilesystem } from '../lab/filesystem.mjs';
import { templateFolder } from '../lab/images.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { sh, until } from '../../scripts/shell.mjs';

export const podmanImageStore = () => `${templateFolder()}-podman`;

/** Keeps Podman away from the machine's own settings, locks and storage. */
export async function podmanEnvironment(dataRoot, imageStores = []) {
  const folder = scratchFolder('podman');
  // Podman keeps a cache there, whatever its settings say.
  await sh('mkdir -p /var/lib/containers; mount -t tmpfs tmpfs /var/lib/containers');
  writeFileSync(
    `${folder}/storage.conf`,
    `[storage]
     driver = "overlay"
     graphroot = "${dataRoot}"
     runroot = "/run/containers/storage"
     [storage.options]
     additionalimagestores = ${JSON.stringify(imageStores)}`,
  );
  writeFileSync(
    `${folder}/containers.conf`,
    `[containers]
     default_ulimits = ["nofile=1024:1024", "nproc=4096:4096"]
     pids_limit = 0
     [network]
     network_config_dir = "${folder}/networks"
     [engine]
     cgroup_manager = "cgroupfs"
     events_logger = "file"
     lock_type = "file"
     runtime = "runc"`,
  );
  return {
    CONTAINERS_CONF: `${folder}/containers.conf`,
    CONTAINERS_STORAGE_CONF: `${folder}/storage.conf`,
  };
}

// Podman puts containers under /libpod_parent. In a cgroup namespace, with the hierarchies mounted
// afresh, that lies under the caller's own cgroup.
const UNDER_OWN_CGROUP = `
  findmnt -rn -t cgroup,cgroup2 -o FSTYPE,FS-OPTIONS,TARGET | while read -r type options target; do
    umount -l "$target"
    mount -t "$type" -o "$options" "$type" "$target"
  done
  exec "$@"`;

/** Serves Podman's Docker-compatible API, and points this process's DOCKER_HOST at it. */
export async function startPodman() {
  const filesystem = await makeFilesystem('xfs');
  const dataRoot = `${filesystem.path}/storage`;
  const host = 'unix:///run/podman/podman.sock';
  mkdirSync('/run/podman');
  const service = spawn(
    'unshare',
    ['--cgroup', 'bash', '-ec', UNDER_OWN_CGROUP, 'sh', 'podman', 'system', 'service', '-t0', host],
    {
      env: { ...process.env, ...(await podmanEnvironment(dataRoot, [podmanImageStore()])) },
      stdio: ['ignore', 'ignore', openSync(`${filesystem.path}/log`, 'w')],
    },
  );
  const exited = once(service, 'exit');
  process.env.DOCKER_HOST = host;
  await until('Podman', () => docker('version')).catch((cause) => {
    throw new Error(readFileSync(`${filesystem.path}/log`, 'utf8'), { cause });
  });
  return {
    dataRoot,
    async stop() {
      await sh('docker ps -aq | xargs -r docker rm -f');
      service.kill();
      await exited;
    },
  };
}
