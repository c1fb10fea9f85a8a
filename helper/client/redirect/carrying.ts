// The variables that carry a redirect on into other programs.
import { delimiter, join } from 'node:path';
import { foldersOnPath, THIS_SYSTEM } from '../programs';
import { REDIRECT_VARIABLE, type Redirect, type Variables } from './routes';

/** Commands for a shell, with which the shim gives Compose the variables as they were. */
const UNDO_VARIABLE = 'REWIND_UNDO';
/** See shim.sh. */
const SHIMMED = ['node', 'docker', 'docker-compose'];

export const preloadOf = ({ folder }: Redirect): string => join(folder, 'redirect.js');

/** `changes`, with all that a program needs to go on redirecting. They are to be added to `env`. */
export function carrying(
  redirect: Redirect,
  env: Variables,
  changes: Record<string, string>,
): Record<string, string> {
  const { NODE_OPTIONS = '', [UNDO_VARIABLE]: earlier = '' } = env;
  const option = `--require ${JSON.stringify(preloadOf(redirect))}`;
  const undo = Object.keys(changes)
    .filter((name) => /^[a-z_]\w*$/i.test(name) && !new RegExp(`\\b${name}[=;]`).test(earlier))
    .map((name) => {
      const value = env[name]?.replaceAll("'", String.raw`'\''`);
      return value === undefined ? `unset ${name};` : `export ${name}='${value}';`;
    });
  return {
    ...changes,
    ...withShims(redirect, env),
    [REDIRECT_VARIABLE]: JSON.stringify(redirect),
    [UNDO_VARIABLE]: undo.join('') + earlier,
    NODE_OPTIONS: NODE_OPTIONS.includes(option) ? NODE_OPTIONS : `${option} ${NODE_OPTIONS}`.trim(),
  };
}

function withShims({ folder }: Redirect, env: Variables): { PATH?: string } {
  const system = { ...THIS_SYSTEM, env };
  const folders = foldersOnPath(system);
  // Only for programs that are there, because scripts choose by which ones they find.
  const shims = SHIMMED.filter((name) => folders.some((each) => system.isFile(join(each, name))))
    .map((name) => join(folder, 'shims', name))
    .filter((shim) => !folders.includes(shim) && !shim.includes(delimiter));
  return system.platform === 'win32' || shims.length === 0
    ? {}
    : { PATH: [...shims, env.PATH].join(delimiter) };
}
