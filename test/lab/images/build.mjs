// build.mjs <folder of packages> <data root to make>
import { docker, startDaemon } from '../daemon.mjs';
import { makeFilesystem } from '../filesystem.mjs';
import { BASE_ARCHIVE, contextOf, RECIPES } from '../images.mjs';
import { run, sh } from '../../../scripts/shell.mjs';
import { wantedImages } from './catalog.mjs';

const [packages, template] = process.argv.slice(2);
const { path } = await makeFilesystem('ext4');
const daemon = await startDaemon(path);
await docker('import', BASE_ARCHIVE, 'debian:bookworm');

for (const { tag } of wantedImages()) {
  const [name, version] = tag.split(':');
  const context = contextOf(packages, tag);
  await run('cp', ['-r', `${RECIPES}/${name}/.`, context]);
  const file = `${context}/${version}.Dockerfile`;
  await run('docker', ['build', '--network=none', '-t', tag, '-f', file, context], {
    env: { ...process.env, DOCKER_BUILDKIT: '0' },
  });
}
await daemon.stop();
await sh('mkdir "$2"; cp -a "$1/image" "$1/overlay2" "$2/"', path, template);
