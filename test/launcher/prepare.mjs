import { readdirSync } from 'node:fs';
import { tools as endToEndTools } from '../e2e/prepare.mjs';
import { CACHE, cached } from '../lab/cache.mjs';
import { bootstrapDebian, DEBIAN_12 } from '../lab/debian.mjs';
import { prepareImages } from '../lab/images.mjs';
import { inNamespaces } from '../lab/namespace.mjs';
import { fetchSudoRs } from '../lab/sudo-rs.mjs';
import { ROOT } from '../../scripts/shell.mjs';
import { podmanImageStore } from './podman.mjs';

/** The processor that this machine is not, and a folder with Debian's Node for it. */
export const FOREIGN = {
  ...(process.arch === 'x64'
    ? { arch: 'arm64', debian: 'arm64', machine: 'aarch64' }
    : { arch: 'x64', debian: 'amd64', machine: 'x86_64' }),
  root: `${CACHE}/foreign-node`,
};

export const tools = {
  ...endToEndTools,
  [`${FOREIGN.machine}-linux-gnu-g++`]: `g++-${FOREIGN.machine.replace('_', '-')}-linux-gnu`,
  [`qemu-${FOREIGN.machine}`]: 'qemu-user',
  'fuse-overlayfs': 'fuse-overlayfs',
  newuidmap: 'uidmap',
  openssl: 'openssl',
  podman: 'podman',
  rootlesskit: 'rootlesskit',
  setcap: 'libcap2-bin',
  slirp4netns: 'slirp4netns',
  ssh: 'openssh-client',
  sshd: 'openssh-server',
};

export const forMainPaths = { tools: { ...endToEndTools, setcap: tools.setcap } };

export const moreRuns = readdirSync(`${ROOT}/test/e2e`)
  .filter((file) => file.endsWith('.test.mjs'))
  .map((file) => ({
    file: `test/e2e/${file}`,
    label: `launcher/container/${file}`,
    env: { REWIND_LAUNCHER: 'container' },
  }));

export async function prepare() {
  await Promise.all([fetchForeignNode(), fetchSudoRs(), lendImagesToPodman()]);
}

// Only unpacked, so nothing foreign has to run.
const fetchForeignNode = () =>
  bootstrapDebian(FOREIGN.root, DEBIAN_12, [
    ...['--variant=extract', '--skip=check/qemu', '--include=nodejs'],
    `--architectures=${FOREIGN.debian}`,
  ]);

const lendImagesToPodman = () =>
  cached(podmanImageStore(), async (store) => {
    await prepareImages();
    const script = `${ROOT}/test/launcher/podman-images.mjs`;
    const { code, stderr } = await inNamespaces([process.execPath, script, store]);
    if (code !== 0) throw new Error(`Podman did not take the images:\n${stderr}`);
  });
