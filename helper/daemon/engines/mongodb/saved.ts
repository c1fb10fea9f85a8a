// The copy of a fork's small collections that the helper keeps in memory.
import { deserialize } from 'bson';
import { about, readCatalog, readIndexes, split, type Collection, type Index } from './catalog';
import { checked, documentsOf, type Wire } from './wire';

/** Putting back more would take about as long as resetting the files. */
export const MAX_DOCUMENTS = 10_000;
const MAX_BYTES = 4 << 20;
const MAX_TOTAL_BYTES = 32 << 20;

/** `documents` are in natural order, and missing if the collection cannot be put back. */
export type SavedCollection = Collection & { documents?: Buffer[]; bytes?: number };
export type Saved = Map<string, SavedCollection>;

export async function readDocuments(
  wire: Wire,
  namespace: string,
  limit: number,
): Promise<Buffer[]> {
  const options = { hint: { $natural: 1 }, limit, batchSize: limit + 1 };
  const [reply = {}] = await wire.all([about(namespace, 'find', options)]);
  return documentsOf(reply);
}

/** A wildcard index, for one, remembers arrays where no plan shows it. */
function hidesArrays({ name, specification, arrays }: Index): boolean {
  const { hidden, textIndexVersion } = deserialize(specification);
  return arrays === undefined && name !== '_id_' && !hidden && !textIndexVersion;
}

/** `unchanged` has those that need not be read again. The smallest are saved first. */
export async function save(wire: Wire, unchanged: Saved): Promise<Saved> {
  const saved: Saved = new Map([...(await readCatalog(wire)), ...unchanged]);
  const wanted = [...saved].filter(([name, { isPlain }]) => isPlain && !unchanged.has(name));
  // It stops counting at these limits. The server's own figures can be wrong after a crash.
  const limits = { maxSize: MAX_BYTES, maxObjects: MAX_DOCUMENTS };
  const replies = await wire.all(
    wanted.map(([dataSize]) => ({
      database: split(dataSize)[0],
      command: { dataSize, ...limits },
    })),
  );
  const sizes = replies.map((reply) => {
    const { size, maxReached } = checked(reply) as { size?: number; maxReached?: boolean };
    return maxReached ? Infinity : Number(size);
  });
  let total = [...unchanged.values()].reduce((sum, { bytes = 0 }) => sum + bytes, 0);
  const bySize = wanted
    .map(([namespace, collection], at) => ({ namespace, collection, size: sizes[at] ?? NaN }))
    .filter(({ size }) => size <= MAX_BYTES)
    .sort((a, b) => a.size - b.size);
  for (const { namespace, collection, size } of bySize) {
    if (total + size > MAX_TOTAL_BYTES) break;
    if (collection.indexes.length > 1) collection.indexes = await readIndexes(wire, namespace);
    collection.isPlain = !collection.indexes.some(hidesArrays);
    if (!collection.isPlain) continue;
    const documents = await readDocuments(wire, namespace, MAX_DOCUMENTS + 1);
    if (documents.length > MAX_DOCUMENTS) continue;
    collection.documents = documents;
    total += collection.bytes = documents.reduce((sum, { length }) => sum + length, 0);
  }
  return saved;
}
