import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { pipeline } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import type { Extract, Header } from 'tar-stream';
import { ignoringDockerFailure, type Docker } from './client';
import type { Container } from './containers';

const MAX_LINKS = 8;
const HEADER_BYTES = 512;
const MAX_TEXT_BYTES = 4 << 20;
const DIGEST_LIMIT_MS = 10 * 60_000;

/**
 * Gives `read` the tar of a path in a container, which need not be running. The result is undefined
 * if there is no such path. This is slow, because Docker mounts the container for it.
 */
async function readArchive<T>(
  docker: Docker,
  id: string,
  path: string,
  read: (entries: Extract) => Promise<T>,
  limitMs?: number,
): Promise<T | undefined> {
  const { extract } = await import('tar-stream');
  const send = async (abortSignal: AbortSignal): Promise<T> => {
    const archive = await docker.api.getContainer(id).getArchive({ path, abortSignal });
    return read(pipeline(archive, extract(), () => undefined));
  };
  return ignoringDockerFailure(docker.request('read files of a container', send, limitMs));
}

/** Reads a regular file of at most `maxBytes`, following links within the container. */
export function readFromContainer(
  docker: Docker,
  container: Pick<Container, 'id'>,
  path: string,
  maxBytes: number,
  links = 0,
): Promise<string | undefined> {
  return readArchive(docker, container.id, path, async (entries) => {
    for await (const entry of entries) {
      const { type, size, linkname } = entry.header;
      if (type === 'file' && size <= maxBytes) return await text(entry);
      if (type !== 'symlink' || !linkname || links >= MAX_LINKS) break;
      const target = posix.resolve(posix.dirname(path), linkname);
      return await readFromContainer(docker, container, target, maxBytes, links + 1);
    }
    return undefined;
  });
}

export interface Member {
  /** The header's name is the path in the container, without the first slash. */
  header: Header;
  contents: Buffer;
}

/**
 * Reads a file or a folder of a container, the top entry first. If it is larger than `maxBytes`, or
 * `wants` rejects it, a folder gives only its top entry, and a file gives nothing.
 */
export async function readMembers(
  docker: Docker,
  { id }: Pick<Container, 'id'>,
  path: string,
  maxBytes: number,
  wants: (top: Header) => boolean,
): Promise<Member[]> {
  const inFull = (name: string): string => posix.join(posix.dirname(path), name).slice(1);
  const read = async (entries: Extract): Promise<Member[]> => {
    const members: Member[] = [];
    let bytes = 0;
    for await (const entry of entries) {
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
  return (await readArchive(docker, id, path, read)) ?? [];
}

/** A digest of the names and contents at a path of a container, and its small files as text. */
export async function digestPath(
  docker: Docker,
  { id }: Pick<Container, 'id'>,
  path: string,
): Promise<{ digest: string; text: string }> {
  const hash = createHash('sha256');
  let small = '';
  const read = async (entries: Extract): Promise<void> => {
    for await (const entry of entries) {
      const { name, size, linkname } = entry.header;
      hash.update(JSON.stringify([name, size, linkname]));
      for await (const chunk of entry as AsyncIterable<Buffer>) {
        hash.update(chunk);
        if (small.length + size <= MAX_TEXT_BYTES) small += chunk.toString();
      }
    }
  };
  await readArchive(docker, id, path, read, DIGEST_LIMIT_MS);
  return { digest: hash.digest('hex'), text: small };
}

/** The paths that differ between a container's own layer and its image. */
export async function changedPaths(
  docker: Docker,
  { id }: Pick<Container, 'id'>,
): Promise<string[]> {
  const changes = await docker.request(
    'compare a container with its image',
    () => docker.api.getContainer(id).changes() as Promise<{ Path: string }[] | null>,
  );
  return (changes ?? []).map(({ Path }) => Path);
}

/** Copies files into a container that has not been started yet. */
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
