// Copies the lab's images into a store that every Podman of the lab can read.
import { run, sh } from '../../scripts/shell.mjs';
import { portableArchive } from '../lab/images.mjs';
import { podmanEnvironment } from './podman.mjs';

const [store] = process.argv.slice(2);
Object.assign(process.env, await podmanEnvironment(store));
await run('podman', ['load', '--quiet', '--input', portableArchive()]);
await sh(
  `for image in $(podman images --format '{{.Repository}}:{{.Tag}}'); do
     podman tag "$image" "docker.io/library/\${image##*/}"
   done
   rm -rf "$1/libpod"`,
  store,
);
