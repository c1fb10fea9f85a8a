// Plain values for the code that decides things. What it decides is then proven once in the lab.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, posix } from 'node:path';
import { onTestFinished } from 'vitest';
import { ownerKey } from '../../helper/daemon/store/store';

export const volume = (destination) => ({
  type: 'volume',
  destination,
  source: '',
  writable: true,
});
export const bind = (destination) => ({ ...volume(destination), type: 'bind' });

export const container = (fields) => ({
  name: 'db',
  image: 'custom',
  imageId: 'sha256:1111',
  state: 'running',
  labels: {},
  env: {},
  command: ['/start'],
  workingDirectory: '/',
  mounts: [],
  ...fields,
});

/** The service `db` of a project, as an overview has it. */
export const dbOf = (project, folder) => ({
  name: `${project}-db-1`,
  owner: `${project}/db`,
  project,
  service: 'db',
  folder,
});

/** An engine's `Files`, from a list of paths or from contents by path. */
export function files(given = []) {
  const contents = new Map(
    Array.isArray(given) ? given.map((path) => [path, '']) : Object.entries(given),
  );
  const below = (path) => {
    const prefix = posix.join(path, '/');
    return [...contents.keys()]
      .filter((each) => each.startsWith(prefix))
      .map((each) => each.slice(prefix.length));
  };
  return {
    read: async (path) => contents.get(posix.resolve(path)),
    stat: async (path) =>
      contents.has(posix.resolve(path)) || below(path).length > 0
        ? { modifiedAt: 0, uid: 0, gid: 0 }
        : undefined,
    list: async (path) =>
      [...new Map(below(path).map((rest) => [rest.split('/')[0], rest.includes('/')]))].map(
        ([name, isFolder]) => ({ name, kind: isFolder ? 'directory' : 'other' }),
      ),
  };
}

let lastId = 0;

export const manifest = (fields) => ({
  format: 1,
  id: (++lastId).toString(16).padStart(16, '0'),
  name: 'seeded',
  kind: 'manual',
  createdAt: '2026-01-01T00:00:00.000Z',
  owner: 'db',
  container: 'db',
  pinned: false,
  engine: 'postgres',
  image: 'postgres:15',
  imageId: 'sha256:1111',
  method: 'reflink',
  mode: 'freeze',
  bytes: 1,
  files: 1,
  mounts: [{ destination: '/data', depot: '.' }],
  ...fields,
});

/** Catalog entries, given newest first. */
export const catalog = (...all) =>
  all.map(({ problem, ...fields }) => {
    const made = manifest(fields);
    return { manifest: made, ownerKey: ownerKey(made.owner), problem };
  });

export const names = (manifests) => manifests.map(({ name }) => name);

/** A folder that goes when the test ends. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'rewind-unit-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** The error that `work` throws. */
export function thrownBy(work) {
  try {
    work();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown');
}
