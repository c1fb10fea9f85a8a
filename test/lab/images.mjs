// No image registry is needed: the images are made from packages, to the official images'
// conventions. They are built once, into a data root that every Docker host of the lab borrows.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, sh } from '../../scripts/shell.mjs';
import { CACHE, cached } from './cache.mjs';
import { installFromConda } from './conda.mjs';
import { bootstrapDebian } from './debian.mjs';
import { CURRENT_DOCKER, installCompose, installDocker } from './docker-releases.mjs';
import { BASES, wantedBases, wantedImages } from './images/catalog.mjs';
import { inNamespaces } from './namespace.mjs';
import { installFromNpm, installNode24 } from './npm.mjs';

export const RECIPES = join(ROOT, 'test/lab/images');

const digest = (...parts) =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 12);

export const baseArchive = (suite) => join(CACHE, `${suite}-${digest(BASES[suite])}.tar`);
export const contextOf = (packages, tag) => join(packages, tag.replace(':', '-'));
export const portableArchive = (template = templateFolder()) => join(template, 'portable.tar');

export function templateFolder() {
  const recipes = readdirSync(RECIPES, { recursive: true })
    .filter((name) => name.includes('.'))
    .sort()
    .map((name) => [name, readFileSync(join(RECIPES, name), 'utf8')]);
  return join(CACHE, `images-${digest(wantedImages(), recipes)}`);
}

/** Puts all that a Docker host needs into the cache: Docker, Compose and the images. */
export async function prepareImages() {
  await Promise.all([installDocker(CURRENT_DOCKER), installCompose()]);
  await cached(templateFolder(), buildImages);
}

async function buildImages(template) {
  console.log('Building the database images (once, a few minutes)');
  const packages = `${template}.packages`;
  mkdirSync(packages);
  try {
    await Promise.all([
      ...wantedBases().map(fetchBase),
      ...wantedImages().map((image) => fetchPackages(image, contextOf(packages, image.tag))),
    ]);
    const script = join(RECIPES, 'build.mjs');
    const built = await inNamespaces([process.execPath, script, packages, template]);
    if (built.code !== 0) throw new Error(`The images did not build:\n${built.stderr}`);
  } finally {
    rmSync(packages, { recursive: true });
  }
}

const fetchBase = (suite) =>
  bootstrapDebian(baseArchive(suite), suite, ['--variant=minbase', `--include=${BASES[suite]}`]);

async function fetchPackages({ tag, conda, npm, node }, context) {
  mkdirSync(context);
  const finalPath = `/opt/${tag.split(':')[0]}`;
  if (npm) await installFromNpm(`${context}/npm`, npm);
  if (node) await installNode24(`${context}/node`, finalPath);
  if (conda) await installFromConda(`${context}/conda`, conda, finalPath);
  // Every byte is copied three times on its way into an image.
  await sh('rm -rf "$1"/{conda,node}/{include,man,share/{doc,man},lib/*.a,bin/mongos}', context);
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
    templateFolder(),
    dataRoot,
  );
}
