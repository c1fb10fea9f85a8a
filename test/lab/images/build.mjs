// build.mjs <folder of packages> <data root to make>
import { appendFileSync, mkdirSync } from 'node:fs';
import { docker, startDaemon } from '../daemon.mjs';
import { makeFilesystem } from '../filesystem.mjs';
import { baseArchive, contextOf, portableArchive, RECIPES } from '../images.mjs';
import { run, sh } from '../../../scripts/shell.mjs';
import { PORTABLE_IMAGES, wantedBases, wantedImages } from './catalog.mjs';
import { makingUsualData } from './usual-data.mjs';

const [packages, template] = process.argv.slice(2);
const { path } = await makeFilesystem('ext4', { size: '16G' });
const daemon = await startDaemon(path);
for (const suite of wantedBases()) await docker('import', baseArchive(suite), `debian:${suite}`);

for (const { tag } of wantedImages()) {
  const [name, version] = tag.split(':');
  const context = contextOf(packages, tag);
  await sh('cp -r "$1/$2"/. "$1"/*.sh "$3"', RECIPES, name, context);
  const file = `${context}/${version}.Dockerfile`;
  appendFileSync(file, makingUsualData(name));
  await run('docker', ['build', '--network=none', '-t', tag, '-f', file, context], {
    env: { ...process.env, DOCKER_BUILDKIT: '0' },
  });
}
mkdirSync(template);
const portable = PORTABLE_IMAGES.filter((tag) => wantedImages().some((each) => each.tag === tag));
await docker('save', '--output', portableArchive(template), ...portable);
await daemon.stop();
await sh('cp -a "$1/image" "$1/overlay2" "$2/"', path, template);
