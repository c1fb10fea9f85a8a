import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pack } from 'tar-stream';
import { RewindError } from './errors';
import { CONTAINED } from './launch';

/**
 * The helper's files beside this script, as a tar to unpack at a container's root. `arch` is Node's
 * name for a processor.
 */
export async function packHelper(arch: string): Promise<Buffer> {
  const archive = pack();
  for (const file of ['helper.js', `native/linux-${arch}.node`]) {
    const content = await readFile(join(__dirname, file)).catch(() => {
      throw new RewindError(
        'helperFailed',
        `This copy of Rewind lacks ${file}, which an engine on ${arch} needs.`,
        'Install Rewind again while this engine runs: the build makes the addon for its processor, x86-64 or 64-bit ARM.',
      );
    });
    archive.entry({ name: `${CONTAINED.home.slice(1)}/${file}`, mode: 0o400 }, content);
  }
  archive.finalize();
  return buffer(archive);
}
