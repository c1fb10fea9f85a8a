import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { afterEach, beforeAll, expect, test } from 'vitest';
import { runFiles } from '../lab/containers.mjs';
import { makeFilesystem } from '../lab/filesystem.mjs';
import { CLI, rewind } from '../lab/product.mjs';
import { attempt, run, SEARCH_PATH, sh, until } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { addUser, PRODUCT } from '../lab/users.mjs';
import { bareNodeArchive, helperNames, launcherIn, output, roundTrip } from './support.mjs';

const dockerHost = useDockerHost();
let sudoer, asked, member;

beforeAll(async () => {
  sudoer = await addUser('sudoer', { sudo: 'passwordless', groups: ['docker'] });
  asked = await addUser('asked', { sudo: 'password', password: 'unused', groups: ['docker'] });
  member = await addUser('member', { groups: ['docker'] });
});
afterEach(async () => {
  await rewind(['helper', 'stop'], { env: { ...process.env, REWIND_LAUNCHER: 'container' } });
  await until('the helper’s container to go', async () => !(await helperNames()));
});

const DOCTOR = ['node', `${PRODUCT}/dist/cli.js`, 'doctor', '--json'];
const choice = async (running) => launcherIn(await output(running));

test('the container without sudo rights, while others keep sudo', async () => {
  const because = 'container, because your account may not use sudo.';
  expect(await choice(member.attempt(DOCTOR))).toBe(because);
  expect(await choice(member.attempt(DOCTOR))).toBe(because);
  expect(await choice(sudoer.attempt(DOCTOR))).toBe(
    'sudo, because Docker’s data is on this machine.',
  );
  await sudoer.rewind(['helper', 'stop']);
  // Docker has no container of the user's, so each helper had to make a volume for its proof.
  expect(await run('docker', ['volume', 'ls', '-q'])).toBe('');
});

test('a password that cannot be asked for is no reason for a container', async () => {
  expect((await output(asked.rewind(['list', '--json']), 1)).error.code).toBe('elevationNeeded');
  expect(await helperNames()).toBe('');
});

test('the container under NoNewPrivs', async () => {
  expect(await choice(sudoer.attempt(['--no-new-privs', ...DOCTOR]))).toContain(
    'container, because sudo cannot work with NoNewPrivs',
  );
});

test('asking for the status starts nothing', async () => {
  expect((await output(member.rewind(['helper', 'status', '--json']))).running).toBe(false);
  expect(await helperNames()).toBe('');
});

test('another daemon’s directory with the data root’s name is left alone', async () => {
  const box = await runFiles('box');
  const { path: decoy } = await makeFilesystem('ext4', { size: '20M' });
  await sh('mkdir -p "$1/containers" "$1/volumes/box-data/_data"', decoy);
  const cover = ['--mount', 'sh', '-c', 'mount --bind "$0" "$1" && shift && exec "$@"', decoy];
  const misled =
    (env) =>
    (...args) =>
      attempt(
        'unshare',
        [...cover, dockerHost.dataRoot, process.execPath, CLI, ...args, '--json'],
        {
          env: { ...process.env, ...env },
        },
      );
  expect((await output(misled({ REWIND_LAUNCHER: 'sudo' })('list'), 1)).error).toMatchObject({
    code: 'unsupportedSetup',
    message: expect.stringContaining('not on this machine'),
  });
  expect(await choice(misled()('doctor'))).toBe(
    'container, because Docker’s data is not on this machine.',
  );
  expect(await roundTrip(misled(), box)).toBe('saved');
  expect(existsSync(`${decoy}/rewind`)).toBe(false);
});

test('the container from a Dev Container with the socket mounted', async () => {
  const mounts = ['/run/docker.sock:/var/run/docker.sock', `${PRODUCT}:${PRODUCT}:ro`];
  const options = ['--rm', '--network=none', '--uts=host', ...mounts.flatMap((m) => ['-v', m])];
  expect(
    await choice(attempt('docker', ['run', ...options, 'node:24-bookworm-slim', ...DOCTOR])),
  ).toBe('container, because Docker’s socket is mounted in from another system.');
});

test('the container for rootless Docker', async () => {
  const owner = await addUser('owner', { sudo: 'passwordless' });
  const { path } = await makeFilesystem('xfs');
  const runtime = `/run/user/${owner.uid}`;
  // slirp4netns needs a tun device that users may open, which not every container has.
  await sh(
    `install -d -o owner "$1" "$2"; echo '{}' >"$1/daemon.json"
     echo owner:900000:65536 | tee /etc/subuid >/etc/subgid
     mknod -m 666 /run/tun c 10 200; mount --bind /run/tun /dev/net/tun`,
    ...[runtime, path],
  );
  const env = {
    ...owner.env,
    PATH: `${owner.env.PATH}:${SEARCH_PATH}`,
    XDG_RUNTIME_DIR: runtime,
    DOCKER_HOST: `unix://${runtime}/docker.sock`,
    REWIND_HELPER_IMAGE: 'bare',
  };
  const daemon = spawn(
    'setpriv',
    [
      ...[...owner.become, 'rootlesskit', '--net=slirp4netns', '--propagation=rslave'],
      ...['--copy-up=/etc', '--copy-up=/run', 'sh', '-c'],
      ...['rm -f /run/docker /run/containerd; exec "$@"', 'sh', 'dockerd', '--rootless'],
      ...['--config-file', `${runtime}/daemon.json`, '--data-root', `${path}/docker`],
      ...['--bridge=none', '--iptables=false', '--ip6tables=false', '--storage-driver=overlay2'],
    ],
    { env, cwd: '/', stdio: 'ignore' },
  );
  const docker = (...args) => run('docker', args, { env });
  await until('rootless Docker', () => docker('version'), { limitMs: 60_000 });
  await docker('import', '-c', 'ENV PATH=/bin', await bareNodeArchive(), 'bare');
  const idle = ['node', '-e', 'process.on("SIGTERM", process.exit); setInterval(() => {}, 1e6)'];
  await docker('run', '-d', '--name=box', '--network=none', '-v', 'data:/data', 'bare', ...idle);
  const inBox = (code) => docker('exec', 'box', 'node', '-p', code);
  const box = {
    name: 'box',
    write: (text) =>
      inBox(`fs.writeFileSync('/data/value', '${text}'), fs.chownSync('/data/value', 999, 999)`),
    read: () => inBox(`fs.readFileSync('/data/value') + ' by ' + fs.statSync('/data/value').uid`),
  };
  const asOwner = (...args) => owner.rewind([...args, '--json'], { env });

  expect(await choice(asOwner('doctor'))).toBe('container, because the engine is rootless.');
  expect(await roundTrip(asOwner, box)).toBe('saved by 999');
  await asOwner('helper', 'stop');
  daemon.kill();
});
