import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { pipeline } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import type { Header } from 'tar-stream';
import { statusOf, type Docker } from './client';
import type { Container } from './containers';
import { ignoringDockerFailure } from './control';

const MAX_LINKS = 8;
const HEADER_BYTES = 512;
const MAX_TEXT_BYTES = 4 << 20;
const DIGEST_LIMIT_MS = 10 * 60_000;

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

export interface Member {
  /** Its name is its path in the container, without the first slash. */
  header: Header;
  contents: Buffer;
}

/**
 * A file or a folder of a container in any state, the top first. Of one that is larger than
 * `maxBytes`, or that `wants` turns down, only the top. Nothing, where there is no such path.
 */
export async function readMembers(
  docker: Docker,
  { id }: Pick<Container, 'id'>,
  path: string,
  maxBytes: number,
  wants: (top: Header) => boolean,
): Promise<Member[]> {
  const { extract } = await import('tar-stream');
  const inFull = (name: string): string => posix.join(posix.dirname(path), name).slice(1);
  const read = async (abortSignal: AbortSignal): Promise<Member[]> => {
    const archive = await docker.api.getContainer(id).getArchive({ path, abortSignal });
    const members: Member[] = [];
    let bytes = 0;
    for await (const entry of pipeline(archive, extract(), () => undefined)) {
      const { name, type, linkname, size } = entry.header;
      const header = { ...entry.header, name: inFull(name), pax: undefined };
      if (type === 'link') header.linkname = inFull(linkname);
      const top = members[0] ?? { header: { ...header, size: 0 }, contents: Buffer.alloc(0) };
      if ((bytes += HEADER_BYTES + size) > maxBytes || !wants(top.header))
        return top.header.type === 'directory' ? [top] : [];
      members.push({ header, contents: await buffer(entry) });
    }
    return members;
  };
  return (await ignoringDockerFailure(docker.request('read files of a container', read))) ?? [];
}

/** Of the names and contents at a path of a container in any state, and its small files as text. */
export async function digestPath(
  docker: Docker,
  { id }: Pick<Container, 'id'>,
  path: string,
): Promise<{ digest: string; text: string }> {
  const { extract } = await import('tar-stream');
  const hash = createHash('sha256');
  let small = '';
  const read = async (abortSignal: AbortSignal): Promise<void> => {
    const archive = await docker.api.getContainer(id).getArchive({ path, abortSignal });
    for await (const entry of pipeline(archive, extract(), () => undefined)) {
      const { name, size, linkname } = entry.header;
      hash.update(JSON.stringify([name, size, linkname]));
      for await (const chunk of entry as AsyncIterable<Buffer>) {
        hash.update(chunk);
        if (small.length + size <= MAX_TEXT_BYTES) small += chunk.toString();
      }
    }
  };
  await ignoringDockerFailure(docker.request('read files of a container', read, DIGEST_LIMIT_MS));
  return { digest: hash.digest('hex'), text: small };
}

/** Into a container that has yet to start. */
export async function writeMembers(docker: Docker, id: string, members: Member[]): Promise<void> {
  if (members.length === 0) return;
  const archive = (await import('tar-stream')).pack();
  for (const { header, contents } of members) archive.entry({ ...header }, contents);
  archive.finalize();
  const packed = await buffer(archive);
  await docker.request('copy files into a container', () =>
    docker.api.getContainer(id).putArchive(packed, { path: '/' }),
  );
}
