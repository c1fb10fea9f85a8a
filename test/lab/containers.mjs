import * as fs from 'node:fs';
import { docker, NO_SECCOMP } from './daemon.mjs';
import { dockerApi } from './docker-api.mjs';
import { scratchFolder } from './namespace.mjs';

export const inspect = (name) => dockerApi(`/containers/${name}/json`);
export const stateOf = async (name) => (await inspect(name)).State.Status;
export const startedAt = async (name) => (await inspect(name)).State.StartedAt;

/** A container with no database, which starts and stops at once. `volumes` are for -v. */
export async function runFiles(name, { volumes = [`${name}-data:/data`], args = [] } = {}) {
  const mounts = volumes.flatMap((volume) => ['-v', volume]);
  await docker(
    'run',
    '-d',
    '--name',
    name,
    '--network=host',
    NO_SECCOMP,
    ...mounts,
    ...args,
    'debian:bookworm',
    'sleep',
    'inf',
  );
  return filesOf(name);
}

/** Reads and writes through the container's own mounts, so that a stale mount shows. */
export function filesOf(name) {
  const inside = async (path) => `/proc/${(await inspect(name)).State.Pid}/root${path}`;
  return {
    name,
    inside,
    read: async (path = '/data/value') => fs.readFileSync(await inside(path), 'utf8'),
    write: async (text, path = '/data/value') => fs.writeFileSync(await inside(path), text),
  };
}

/** A variant of one of the lab's images, with Dockerfile lines added. */
export async function deriveImage(tag, from, ...lines) {
  const id = await docker('create', from, ...(from.startsWith('debian') ? ['true'] : []));
  await docker('commit', ...lines.flatMap((line) => ['-c', line]), id, tag);
  await docker('rm', '-v', id);
  return tag;
}

/** A file that any user can read and run. */
export function hostFile(text) {
  const path = `${scratchFolder('file')}/file`;
  fs.writeFileSync(path, text, { mode: 0o755 });
  return path;
}

/** docker run's arguments that mount these texts, by their paths in the container. */
export const withFiles = (texts) =>
  Object.entries(texts).flatMap(([path, text]) => ['-v', `${hostFile(text)}:${path}:ro`]);
