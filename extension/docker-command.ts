// The docker command, for what is done in a terminal before the user's eyes.
import { accessSync, constants, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { findEndpoint } from '../helper/client/launch/endpoint';
import { RewindError } from '../helper/protocol';

function mayUse(socketPath: string): boolean {
  try {
    accessSync(socketPath, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Through sudo, for someone outside the docker group. */
export function findDocker(): { docker: [string, ...string[]]; isThroughSudo: boolean } {
  const program = (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, process.platform === 'win32' ? 'docker.exe' : 'docker'))
    .find((path) => existsSync(path));
  if (!program)
    throw new RewindError(
      'unsupportedSetup',
      'This needs the docker command, which is not on the editor’s PATH.',
      'Install Docker’s command line.',
    );
  const { host, socketPath } = findEndpoint(process.env);
  return !socketPath || mayUse(socketPath)
    ? { docker: [program], isThroughSudo: false }
    : { docker: ['sudo', program, '--host', host], isThroughSudo: true };
}
