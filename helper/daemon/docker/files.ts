import { posix } from 'node:path';
import { pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import { statusOf, type Docker } from './client';
import type { Container } from './containers';

const MAX_LINKS = 8;

/** A small regular file of a container in any state. Slow: Docker mounts the container for it. */
export async function readFromContainer(
  docker: Docker,
  container: Pick<Container, 'id'>,
  path: string,
  maxBytes: number,
  links = 0,
): Promise<string | undefined> {
  const { extract } = await import('tar-stream');
  const read = async (abortSignal: AbortSignal): Promise<string | undefined> => {
    const archive = await docker.api.getContainer(container.id).getArchive({ path, abortSignal });
    for await (const entry of pipeline(archive, extract(), () => undefined)) {
      const { type, size, linkname } = entry.header;
      if (type === 'file' && size <= maxBytes) return await text(entry);
      if (type !== 'symlink' || !linkname || links >= MAX_LINKS) break;
      const target = posix.resolve(posix.dirname(path), linkname);
      return await readFromContainer(docker, container, target, maxBytes, links + 1);
    }
    return undefined;
  };
  return docker.request('read a file of a container', read).catch((error: unknown) => {
    if (statusOf(error) === undefined) throw error;
    return undefined;
  });
}
