// Writes trees as a compressed archive.
import { availableParallelism } from 'node:os';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { pack as tarPack, type Pack } from 'tar-stream';
import { readTree, type TreeEntry } from '../../../../native';
import { inPieces, type Bytes } from '../../../protocol/bytes';
import { listSome } from '../../util/list-some';
import type { Directory } from '../directory';
import { toJson } from '../store';
import { pathInContainer } from '../trees';
import {
  CHECKSUM_NAME,
  DATA_FOLDER,
  DESCRIPTION_NAME,
  Digest,
  partsOf,
  type Description,
} from './format';
import { toMember, type TarMember } from './member';
import { withHoles } from './sparse';
import { isSocketLink, isSymlink, leadsOutside } from './trust';

const BLOCK_BYTES = 1 << 20;
const GZIP_LEVEL = 3;
// libuv has four threads, and other requests need one for their file calls.
const BLOCKS_AT_ONCE = Math.min(availableParallelism() + 1, 3);

export interface PackOptions {
  signal?: AbortSignal;
  onData: (bytes: number) => void;
  warn: (message: string) => void;
}

/** `trees` are in the order of the description's mounts, and must stay open until the end. */
export async function* packArchive(
  description: Description,
  trees: Directory[],
  options: PackOptions,
): AsyncGenerator<Buffer, void> {
  const tar = new TarWriter();
  const writing = writeMembers(tar, description, trees, options).catch((error: unknown) =>
    tar.pack.destroy(error as Error),
  );
  try {
    yield* compress(tar.pack as Bytes);
  } finally {
    tar.pack.destroy();
    await writing;
  }
}

/** Makes a gzip member of each block, so that several processors can work. gunzip joins them. */
async function* compress(source: Bytes): AsyncGenerator<Buffer, void> {
  const working: Promise<Buffer>[] = [];
  for await (const block of inPieces(source, BLOCK_BYTES)) {
    working.push(promisify(gzip)(block, { level: GZIP_LEVEL, chunkSize: BLOCK_BYTES / 2 }));
    if (working.length === BLOCKS_AT_ONCE) yield* working.splice(0, 1);
  }
  yield* working;
}

async function writeMembers(
  tar: TarWriter,
  description: Description,
  trees: Directory[],
  { signal, onData, warn }: PackOptions,
): Promise<void> {
  const places = partsOf(description).flatMap(({ mounts }) => {
    const roots = mounts.map(({ destination }) => destination);
    return roots.map((top) => ({ top, roots }));
  });
  const devices: string[] = [];
  const links: string[] = [];
  await tar.addText(DESCRIPTION_NAME, toJson(description), description);
  for (const [index, tree] of trees.entries()) {
    const { top = '/', roots = [] } = places[index] ?? {};
    const place = ({ path }: TreeEntry): string => pathInContainer(top, path);
    const copy = async (): Promise<void> => {
      for await (const batch of readTree(tree.fd, { signal })) {
        for (const item of batch) {
          if (Buffer.isBuffer(item)) {
            await tar.write(item);
            onData(item.length);
            continue;
          }
          const whole = toMember(item, `${DATA_FOLDER}/${index}`);
          if (!whole) {
            devices.push(place(item));
            continue;
          }
          if (isSymlink(item) && !isSocketLink(item) && leadsOutside(place(item), item.link, roots))
            links.push(place(item));
          const { member, map } = withHoles(whole, item.ranges);
          await tar.add(member);
          if (map) await tar.write(map);
        }
      }
    };
    await tree.locating(copy());
  }
  await tar.addText(CHECKSUM_NAME, tar.digest.text(), description);
  await tar.end();
  if (devices.length > 0) warn(`Devices are left out: ${listSome(devices, 3)}.`);
  if (links.length > 0)
    warn(
      `Importing this will need --trust, for links that lead outside the data: ${listSome(links, 3)}.`,
    );
}

/** Feeds the tar library no faster than its output is read. */
class TarWriter {
  readonly pack = tarPack({ highWaterMark: 1 << 20 });
  readonly digest = new Digest();
  private sink?: ReturnType<Pack['entry']>;
  private written: Promise<void> = Promise.resolve();

  async add(member: TarMember): Promise<void> {
    await this.closeMember();
    this.digest.header(member);
    this.written = new Promise((resolve, reject) => {
      this.sink = this.pack.entry(member, (error) => (error ? reject(error) : resolve()));
      this.sink.on('error', reject);
    });
    this.written.catch(() => undefined);
  }

  async write(data: Buffer): Promise<void> {
    this.digest.data(data);
    if (this.sink?.write(data)) return;
    await new Promise<void>((resolve, reject) => {
      const drained = (): void => {
        this.sink?.off('close', closed);
        resolve();
      };
      const closed = (): void => reject(new Error('The archive is no longer being read'));
      if (this.pack.destroying) closed();
      else this.sink?.once('drain', drained).once('close', closed);
    });
  }

  async addText(name: string, text: string, { createdAt }: Description): Promise<void> {
    const data = Buffer.from(text);
    const owner = { mode: 0o644, uid: 0, gid: 0, mtime: new Date(createdAt) };
    await this.add({ type: 'file', name, linkname: '', size: data.length, pax: {}, ...owner });
    await this.write(data);
  }

  async end(): Promise<void> {
    await this.closeMember();
    this.pack.finalize();
  }

  private async closeMember(): Promise<void> {
    this.sink?.end(undefined);
    await this.written;
  }
}
