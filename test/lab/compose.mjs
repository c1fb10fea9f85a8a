import { mkdirSync, writeFileSync } from 'node:fs';
import { run } from '../../scripts/shell.mjs';
import { scratchFolder } from './namespace.mjs';

/** A real Compose project in a folder of its name. `command` is how Compose is run. */
export function composeProject(name, services, volumes = [], command = ['docker', 'compose']) {
  const folder = `${scratchFolder('project')}/${name}`;
  mkdirSync(folder);
  const file = { services, volumes: Object.fromEntries(volumes.map((each) => [each, {}])) };
  writeFileSync(`${folder}/docker-compose.yml`, JSON.stringify(file));
  const compose = (...args) => run('env', [...command, ...args], { cwd: folder });
  return { name, folder, compose, idOf: (service) => compose('ps', '-a', '-q', service) };
}
