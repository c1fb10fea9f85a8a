// npm start: the main story, with the real command on a real Postgres that Compose runs.
import { join } from 'node:path';
import { prepareImages } from '../test/lab/images.mjs';
import { inNamespaces } from '../test/lab/namespace.mjs';
import { prepareLab } from '../test/lab/setup.mjs';
import { BUILD_TOOLS, installAndBuild, installMissing } from './setup.mjs';
import { attempt, ROOT, runVisibly } from './shell.mjs';

const DEMO = join(ROOT, 'scripts/demo.mjs');
const IMAGE = 'postgres:17';

const docker = (args, timeout = 15_000) =>
  attempt('docker', args, { timeout }).catch(() => ({ code: 1 }));

/** A Postgres image on the user's own Docker, if that answers, has Compose and has or can get one. */
async function usersImage() {
  if ((await docker(['compose', 'version'])).code !== 0) return undefined;
  const { code, stdout } = await docker([
    'images',
    '--format',
    '{{.Repository}}:{{.Tag}}',
    'postgres',
  ]);
  if (code !== 0) return undefined;
  const present = stdout.split('\n').find((name) => /^postgres:(latest|1\d)/.test(name));
  if (present) return present;
  console.log(`Pulling ${IMAGE}`);
  return (await docker(['pull', IMAGE], 600_000)).code === 0 ? IMAGE : undefined;
}

const image = process.env.REWIND_LAB_BUILT ? undefined : await usersImage();
if (image) {
  if (process.platform === 'linux') await installMissing(BUILD_TOOLS);
  installAndBuild();
  runVisibly(process.execPath, [DEMO, image]);
} else {
  console.log('No Docker with Compose and a Postgres image answers, so this starts a private one.');
  process.env.REWIND_LAB_IMAGE = 'postgres:15';
  await prepareLab();
  await prepareImages();
  const { code } = await inNamespaces([process.execPath, DEMO], {
    stdio: ['ignore', 'inherit', 'inherit'],
  });
  if (code !== 0) process.exit(1);
}

console.log(`
To install the extension:

  npm run package
  code --install-extension db-rewind-*.vsix

To install the command: npm install --global .`);
