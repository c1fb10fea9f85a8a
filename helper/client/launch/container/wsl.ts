// In a WSL distribution, the socket of Docker Desktop or Rancher Desktop is a proxy. It looks up the
// source of each bind mount in that distribution, where Docker's data is not.
import { RewindError } from '../../../protocol';
import { CONTAINED, type StartOutput } from '../../../protocol/launch';
import type { Endpoint } from '../endpoint';
import { isDesktop, isRancherOnWindows, type DockerInfo } from './docker-info';

/** Where the proxies put what they found, for Docker to mount in its place. */
const REWRITTEN = /rancher-desktop\/run\/docker-mounts\/|docker-desktop-bind-mounts\//;

/** Undefined unless such a proxy is why the helper's container did not start. */
export function explainWslProxy(
  info: DockerInfo,
  { socketPath }: Endpoint,
  { code, text }: StartOutput,
): RewindError | undefined {
  const product = productInWsl(info);
  // From Windows, Docker is behind a named pipe, whose proxy leaves Linux paths alone.
  if (!product || !socketPath) return undefined;
  // Docker's words when it cannot mount the data root.
  const signs = [
    `source path does not exist: ${info.DockerRootDir}`,
    `path ${info.DockerRootDir} is mounted on`,
  ];
  // Early releases of Rancher Desktop mount a folder in place of the socket.
  const isAboutSocket = code
    ? ['dockerUnavailable', 'unsafe'].includes(code)
    : text.includes(CONTAINED.dockerSocket);
  const lacksSocket = isRancherOnWindows(info) && isAboutSocket;
  const isMisled = code === 'unsupportedSetup' || lacksSocket || REWRITTEN.test(text);
  if (!isMisled && !signs.some((sign) => text.includes(sign))) return undefined;
  return new RewindError(
    'unsupportedSetup',
    `Rewind’s helper cannot reach Docker’s data from inside WSL: ${product} looks for what a ` +
      `container mounts in this distribution, not in its own. The attempt ended with: ${text}`,
    'Run Rewind from Windows: the command in PowerShell, or the editor in a window that is not ' +
      'connected to WSL.',
  );
}

function productInWsl(info: DockerInfo): string | undefined {
  if (isRancherOnWindows(info)) return 'Rancher Desktop';
  return isDesktop(info) && /microsoft|WSL/i.test(info.KernelVersion)
    ? 'Docker Desktop'
    : undefined;
}
