import { expect, test } from 'vitest';
import { explainWslProxy } from '../../helper/client/launch/container/wsl';

const WSL = { KernelVersion: '6.6.87.2-microsoft-standard-WSL2', DockerRootDir: '/var/lib/docker' };
const RANCHER = { ...WSL, OperatingSystem: 'Rancher Desktop WSL Distribution' };
const DESKTOP = { ...WSL, OperatingSystem: 'Docker Desktop' };
const SOCKET = { socketPath: '/var/run/docker.sock' };

const WRONG_DATA = { code: 'unsupportedSetup', text: 'Docker’s data is elsewhere.' };
const NO_SOCKET = { code: 'dockerUnavailable', text: 'Nothing answers.' };
const refused = (text) => ({ text });
const absent = (path) => refused(`invalid mount config: bind source path does not exist: ${path}`);

test.each([
  ['Rancher Desktop', WRONG_DATA, RANCHER],
  ['Rancher Desktop', NO_SOCKET, RANCHER],
  [
    'Rancher Desktop',
    refused('error mounting "/mnt/wsl/rancher-desktop/run/docker-mounts/86b9"'),
    RANCHER,
  ],
  ['Docker Desktop', WRONG_DATA, DESKTOP],
  ['Docker Desktop', absent('/var/lib/docker'), DESKTOP],
  ['Docker Desktop', absent('/run/desktop/mnt/host/wsl/docker-desktop-bind-mounts/U/4d'), DESKTOP],
  [
    'Docker Desktop',
    refused('path /var/lib/docker is mounted on / but it is not a shared mount'),
    DESKTOP,
  ],
])('%s is named for: %s', (product, failure, info) => {
  const { code, message, hint } = explainWslProxy(info, SOCKET, failure);
  expect(code).toBe('unsupportedSetup');
  expect(message).toContain(`from inside WSL: ${product}`);
  expect(message).toContain(failure.text);
  expect(hint).toContain('from Windows');
});

test.each([
  ['a client on Windows', RANCHER, {}, WRONG_DATA],
  [
    'Docker Desktop on a Mac',
    { ...DESKTOP, KernelVersion: '6.10.14-linuxkit' },
    SOCKET,
    WRONG_DATA,
  ],
  ['a Docker installed in WSL', { ...WSL, OperatingSystem: 'Ubuntu 24.04' }, SOCKET, WRONG_DATA],
  [
    'an image without Node',
    RANCHER,
    SOCKET,
    refused('exec: "node": executable file not found in $PATH'),
  ],
  [
    'a full disk',
    DESKTOP,
    SOCKET,
    refused('mkdir /var/lib/docker/overlay2/1: no space left on device'),
  ],
  ['a socket that was named wrongly', DESKTOP, SOCKET, absent('/run/absent.sock')],
])('WSL is not blamed for %s', (_, info, endpoint, failure) => {
  expect(explainWslProxy(info, endpoint, failure)).toBeUndefined();
});
