import { mkdirSync, writeFileSync } from 'node:fs';
import { scratchFolder } from './namespace.mjs';
import { findProgram, run } from '../../scripts/shell.mjs';

export const COMPOSE_TOOLS = { 'docker-compose': 'docker-compose' };

/** A real Compose project in a folder of its name. */
export function composeProject(name, services, volumes = []) {
  const folder = `${scratchFolder('project')}/${name}`;
  mkdirSync(folder);
  const file = {
    version: '3.8',
    services,
    volumes: Object.fromEntries(volumes.map((each) => [each, {}])),
  };
  writeFileSync(`${folder}/docker-compose.yml`, JSON.stringify(file));
  const compose = (...args) => run(findProgram('docker-compose'), args, { cwd: folder });
  return { name, folder, compose, idOf: (service) => compose('ps', '-q', service) };
}
