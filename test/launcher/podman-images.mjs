// Copies the lab's images into a store that every Podman of the lab can read.
import { startEngine } from '../lab/docker-host.mjs';
import { sh } from '../../scripts/shell.mjs';
import { podmanEnvironment } from './podman.mjs';

const [store] = process.argv.slice(2);
const engine = await startEngine();
Object.assign(process.env, await podmanEnvironment(store));
await sh(
  `archive=$1; shift
   docker save -o "$archive" "$@"; podman load -q -i "$archive"
   for image; do podman tag "localhost/$image" "docker.io/library/$image"; done`,
  ...[`${engine.filesystem.path}/images.tar`, 'postgres:15', 'node:24-bookworm-slim'],
);
await engine.daemon.stop();
await sh('rm -rf "$1/libpod"', store);
