// No image registry is needed: the images are made from packages, to the official images'
// conventions. They are built once, into a data root that every engine borrows.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { installFromConda } from './conda.mjs';
import { bootstrapDebian } from './debian.mjs';
import { wantedImages } from './images/catalog.mjs';
import { inNamespaces } from './namespace.mjs';
import { CACHE, ROOT, run, sh } from '../../scripts/shell.mjs';

export const RECIPES = join(ROOT, 'test/lab/images');
export const BASE_ARCHIVE = join(CACHE, 'base-1.tar');
const BASE_PACKAGES = 'postgresql-15,mariadb-server,redis-server,sqlite3,procps';

export const contextOf = (packages, tag) => join(packages, tag.replace(':', '-'));

export async function templateFolder() {
  const hash = createHash('sha256').update(await run('dockerd', ['--version']));
  hash.update(JSON.stringify(wantedImages()));
  for (const name of readdirSync(RECIPES, { recursive: true }).sort()) {
    if (/\.|Dockerfile/.test(name)) hash.update(name).update(readFileSync(join(RECIPES, name)));
  }
  return join(CACHE, `images-${hash.digest('hex').slice(0, 12)}`);
}

let preparing;

/** Callers share one build. */
export const prepareImages = () => (preparing ??= buildImages());

async function buildImages() {
  const template = await templateFolder();
  if (existsSync(template)) return;
  console.log('Building the database images (once, a few minutes)');
  const partial = `${template}.${process.pid}`;
  const packages = `${partial}.packages`;
  mkdirSync(packages, { recursive: true });
  try {
    await Promise.all([
      bootstrapDebian(BASE_ARCHIVE, ['--variant=minbase', `--include=${BASE_PACKAGES}`]),
      ...wantedImages().map((image) => fetchPackages(image, contextOf(packages, image.tag))),
    ]);
    const script = join(RECIPES, 'build.mjs');
    const built = await inNamespaces([process.execPath, script, packages, partial]);
    if (built.code !== 0) throw new Error(`The images did not build:\n${built.stderr}`);
  } finally {
    rmSync(packages, { recursive: true });
  }
  // Another run may have built them meanwhile.
  if (existsSync(template)) rmSync(partial, { recursive: true });
  else renameSync(partial, template);
}

async function fetchPackages({ tag, conda, npm }, context) {
  mkdirSync(context);
  if (npm) {
    const quietly = ['--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
    await run('npm', [
      'install',
      '--prefix',
      `${context}/npm`,
      '--omit=optional',
      ...quietly,
      ...npm,
    ]);
  }
  if (!conda) return;
  await installFromConda(`${context}/conda`, conda, `/opt/${tag.split(':')[0]}`);
  // Every byte is copied three times on its way into an image.
  await sh('cd "$1/conda"; rm -rf include man share/{doc,man,gdal} lib/*.a bin/mongos', context);
}

/** Gives a new data root the images in milliseconds: its layers are links into the cache. */
export async function lendImages(dataRoot) {
  await sh(
    `mkdir -p "$2/overlay2"
     cp -a "$1/image" "$2/"
     cp -a "$1/overlay2/l" "$2/overlay2/"
     for layer in "$1"/overlay2/*/diff; do
       from=\${layer%/diff}; to="$2/overlay2/\${from##*/}"
       mkdir "$to" "$to/work"
       ln -s "$layer" "$to/diff"
       find "$from" -maxdepth 1 -type f -exec cp -t "$to" {} +
     done`,
    await templateFolder(),
    dataRoot,
  );
}
