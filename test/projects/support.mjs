import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { expect } from 'vitest';
import { run } from '../../scripts/shell.mjs';
import { filesOf } from '../lab/containers.mjs';
import { rewind } from '../lab/product.mjs';

/** A service with no database, which starts and stops at once. */
export const idle = (volumes, more) => ({
  image: 'debian:bookworm',
  command: 'sleep inf',
  network_mode: 'none',
  stop_grace_period: '0s',
  security_opt: ['seccomp=unconfined'],
  volumes,
  ...more,
});

/** docker run's arguments that make a container a service, without the time that Compose takes. */
export const asService = (project, service, folder) =>
  Object.entries({ project, service, 'project.working_dir': folder }).flatMap(([key, value]) =>
    value === undefined ? [] : ['-l', `com.docker.compose.${key}=${value}`],
  );

export function writeFiles(folder, texts) {
  for (const [path, text] of Object.entries(texts)) {
    fs.mkdirSync(dirname(`${folder}/${path}`), { recursive: true });
    fs.writeFileSync(`${folder}/${path}`, text);
  }
}

/** Compose and Rewind as they are run in a folder. */
export function inFolder(folder, variables = {}) {
  const options = { cwd: folder, env: { ...process.env, PWD: folder, ...variables } };
  const json = async (wanted, args) => {
    const { code, stdout, stderr } = await rewind([...args, '--json'], options);
    expect(code, stdout + stderr).toBe(wanted);
    return JSON.parse(stdout);
  };
  const compose = (...args) => run('docker', ['compose', ...args], options);
  return {
    folder,
    compose,
    rewind: (...args) => rewind(args, options),
    json: (...args) => json(0, args),
    error: async (...args) => (await json(1, args)).error,
    filesOf: async (service) => filesOf(await compose('ps', '-q', service)),
  };
}

export const touchedBy = ({ touched }) => touched.map(({ name, action }) => `${name} ${action}`);

export const manifestsOf = ({ store }, owner) =>
  fs
    .readdirSync(`${store}/manifests`)
    .map((name) => `${store}/manifests/${name}`)
    .map((path) => ({ path, manifest: JSON.parse(fs.readFileSync(path, 'utf8')) }))
    .filter(({ manifest }) => manifest.owner === owner);

/** Puts an owner's trees where releases before 0.4 kept them: in `.rewind` beside the data. */
export function keepBeside(dockerHost, owner) {
  for (const { path, manifest } of manifestsOf(dockerHost, owner)) {
    for (const [index, mount] of manifest.mounts.entries()) {
      const beside = `${dirname(mount.hostPath)}/.rewind`;
      const [from, to] = [mount.depot, beside].map((root) => `${root}/trees/${manifest.id}`);
      fs.mkdirSync(beside, { recursive: true, mode: 0o755 });
      fs.mkdirSync(to, { recursive: true, mode: 0o700 });
      fs.writeFileSync(`${beside}/.gitignore`, '*\n');
      for (const name of fs.readdirSync(from).filter((each) => parseInt(each) === index))
        fs.renameSync(`${from}/${name}`, `${to}/${name}`);
      if (fs.readdirSync(from).length === 0) fs.rmdirSync(from);
      mount.depot = beside;
    }
    fs.writeFileSync(path, JSON.stringify({ ...manifest, leftOut: undefined }));
  }
}
