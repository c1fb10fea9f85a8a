// npm start: the main story, with the real command on a real Postgres that Compose runs.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { prepareImages } from '../test/lab/images.mjs';
import { inNamespaces } from '../test/lab/namespace.mjs';
import { prepareLab } from '../test/lab/setup.mjs';
import { fail, installAndBuild } from './setup.mjs';
import { attempt, ROOT, runVisibly } from './shell.mjs';

const DEMO = join(ROOT, 'scripts/demo.mjs');
const IMAGE = 'postgres:17';

const docker = (args, timeout = 15_000) => attempt('docker', args, { timeout }).catch(() => ({}));

/** Gives { image }, of Postgres on the user's own Docker, or { obstacle }. */
async function findUsersImage() {
  const format = ['--format', '{{.Repository}}:{{.Tag}}'];
  const { code, stdout } = await docker(['images', ...format, 'postgres']);
  if (code === undefined) return { obstacle: 'the docker command is not installed' };
  if (code !== 0) return { obstacle: 'Docker does not answer' };
  if ((await docker(['compose', 'version'])).code !== 0)
    return { obstacle: 'Docker Compose is not installed' };
  const present = stdout.split(/\r?\n/).find((name) => /^postgres:(latest|1\d)/.test(name));
  if (present) return { image: present };
  console.log(`Pulling ${IMAGE}`);
  const pulled = await docker(['pull', IMAGE], 600_000);
  return pulled.code === 0 ? { image: IMAGE } : { obstacle: `Docker cannot download ${IMAGE}` };
}

const { image, obstacle } = process.env.REWIND_LAB_BUILT ? {} : await findUsersImage();
if (image) {
  installAndBuild();
  runVisibly(process.execPath, [DEMO, image]);
} else if (process.platform !== 'linux') {
  fail(`The demo needs a running Docker with Compose, but ${obstacle}.`);
} else {
  if (obstacle) console.log(`This starts a private Docker, because ${obstacle}.`);
  process.env.REWIND_LAB_IMAGES = 'postgres:15';
  await prepareLab({}, { all: false });
  await prepareImages();
  const { code } = await inNamespaces([process.execPath, DEMO], {
    stdio: ['ignore', 'inherit', 'inherit'],
  });
  if (code !== 0) process.exit(1);
}

// No shell on Windows would expand a pattern.
const { name, version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
console.log(`
To install the extension:

  npm run package
  code --install-extension ${name}-${version}.vsix

To install the command: npm install --global .`);
