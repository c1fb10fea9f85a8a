// Finding the user's programs on the PATH.
import { posix, win32 } from 'node:path';
import { isFile } from './files';

export interface System {
  platform: NodeJS.Platform;
  env: NodeJS.ProcessEnv;
  isFile: (path: string) => boolean;
}

export const THIS_SYSTEM: System = {
  platform: process.platform,
  env: process.env,
  isFile,
};

const pathsOf = ({ platform }: System): typeof posix => (platform === 'win32' ? win32 : posix);

/** Windows ignores the case of names, and writes "Path". A copy of the environment does not. */
const nameOf = (variable: string, { platform, env }: System): string =>
  (platform === 'win32' && Object.keys(env).find((name) => name.toUpperCase() === variable)) ||
  variable;

const valueOf = (variable: string, system: System): string | undefined =>
  system.env[nameOf(variable, system)];

/** The environment, with `folder` at the front of its PATH. */
export function withOnPath(folder: string, system = THIS_SYSTEM): NodeJS.ProcessEnv {
  const path = [folder, valueOf('PATH', system)].filter(Boolean).join(pathsOf(system).delimiter);
  return { ...system.env, [nameOf('PATH', system)]: path };
}

export function foldersOnPath(system: System): string[] {
  const folders = (valueOf('PATH', system) ?? '').split(pathsOf(system).delimiter).filter(Boolean);
  return system.platform === 'win32' ? folders.map((each) => each.replaceAll('"', '')) : folders;
}
