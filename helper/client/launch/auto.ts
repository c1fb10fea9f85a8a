// How `auto` decides when no sudo helper is running.
import { execFile } from 'node:child_process';
import { realpathSync, statSync } from 'node:fs';
import { hostname, release } from 'node:os';
import { RewindError } from '../../protocol';
import { attempt, readOrEmpty } from '../files';
import { hasOption, isDesktop, isRancherOnWindows, type DockerInfo } from './container/docker-info';
import { explainSudo } from './sudo/elevation-errors';

/** Why root on this machine could not reach Docker's data, as far as a user can tell. */
export function whyOutOfReach(socketPath: string, info: DockerInfo): string | undefined {
  if (isDesktop(info)) return 'Docker Desktop keeps its data in a virtual machine';
  // WSL's distributions share a host name and a kernel, so nothing below would tell them apart.
  if (isRancherOnWindows(info)) return 'Rancher Desktop keeps its data in its own WSL distribution';
  if (hasOption(info, 'rootless')) return 'the engine is rootless';
  if (isMountPoint(socketPath)) return 'Docker’s socket is mounted in from another system';
  if (info.Name !== hostname() || info.KernelVersion !== release())
    return `the engine runs on another machine (${info.Name})`;
  if (statSync(socketPath).uid !== 0) return 'Docker’s socket does not belong to root';
  return isAbsent(info.DockerRootDir) ? dataElsewhere : undefined;
}

const dataElsewhere = 'Docker’s data is not on this machine';

/** Asks without a password, so that nobody types one only to be refused. */
export function whySudoIsBarred(): Promise<string | undefined> {
  return new Promise((resolve) => {
    const env = { ...process.env, LC_ALL: 'C' };
    execFile('sudo', ['-n', '-v'], { env, timeout: 10_000 }, (_, __, stderr) => {
      resolve(explainSudo({ code: 1, stderr }).code === 'notSudoer' ? notSudoer : undefined);
    });
  });
}

const notSudoer = 'your account may not use sudo';

/** For failures that no password would mend. */
export function whySudoFailed(error: unknown): string | undefined {
  if (!(error instanceof RewindError)) return undefined;
  if (error.code === 'notSudoer') return notSudoer;
  if (error.code === 'noNewPrivileges') return 'sudo cannot work with NoNewPrivs set';
  if (error.code === 'elevationUnavailable') return 'there is no way to become root here';
  // These are the dynamic loader's words.
  if (/GLIBC_|ld-linux|Error relocating/.test(error.message))
    return 'this machine’s C library cannot load the helper’s addon';
  return error.code === 'unsupportedSetup' ? dataElsewhere : undefined;
}

const isMountPoint = (path: string): boolean =>
  attempt(() => readOrEmpty('/proc/self/mountinfo').includes(` ${realpathSync(path)} `)) ?? false;

/** A folder that the user may not look into can still be there for root. */
const isAbsent = (path: string): boolean =>
  attempt(() => !statSync(path, { throwIfNoEntry: false })) ?? false;
