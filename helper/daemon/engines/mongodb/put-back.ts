// Making collections what they were when they were saved.
import { onDemand } from 'bson';
import type { Objection } from '../database';
import { about, areSame, readIndexes, SPECIAL, split, type Index } from './catalog';
import { MAX_DOCUMENTS, readDocuments, type Saved } from './saved';
import {
  arrayOf,
  checked,
  documentOf,
  field,
  listOf,
  TYPE,
  type Request,
  type Value,
  type Wire,
} from './wire';

const NAMESPACE_NOT_FOUND = 26;
/** The default would wait for the journal after each command. */
const UNJOURNALED = { writeConcern: { w: 1 } };
/** A document may be older than its collection's validator. */
const AS_IT_IS = { ...UNJOURNALED, bypassDocumentValidation: true };

export function objectToWrite(namespace: string, saved: Saved): Objection {
  const collection = saved.get(namespace);
  if (SPECIAL.test(namespace)) return `${namespace} was changed, which is one of MongoDB’s own`;
  if (!collection || collection.documents) return undefined;
  return collection.isPlain
    ? `${namespace} was changed, and is too large to keep in memory`
    : `${namespace} was changed, and is capped, a view or a time series, or has a wildcard index`;
}

export async function putBack(wire: Wire, written: Set<string>, saved: Saved): Promise<Objection> {
  const databases = new Set([...saved.keys()].map((namespace) => split(namespace)[0]));
  for (const namespace of written) {
    const objection = objectToWrite(namespace, saved);
    if (objection) return objection;
    const [database] = split(namespace);
    const { documents, indexes = [] } = saved.get(namespace) ?? {};
    if (documents) {
      if (!(await putBackCollection(wire, namespace, documents, indexes)))
        return `${namespace} could not be put back exactly in the running server`;
      continue;
    }
    const [reply = {}] = await wire.all([
      databases.has(database)
        ? about(namespace, 'drop', UNJOURNALED)
        : { database, command: { dropDatabase: 1, ...UNJOURNALED } },
    ]);
    if (reply.code !== NAMESPACE_NOT_FOUND) checked(reply);
  }
  return undefined;
}

/** How many indexes, from the first, are as they were. Their order decides between equal plans. */
function countUnchanged(now: Index[], then: Index[]): number {
  const at = then.findIndex((each, n) => !areSame(each, now[n]) || each.arrays !== now[n]?.arrays);
  return at < 0 ? then.length : at;
}

async function putBackCollection(
  wire: Wire,
  namespace: string,
  documents: Buffer[],
  indexes: Index[],
): Promise<boolean> {
  const run = async (request: Request): Promise<unknown> =>
    (await wire.all([request])).map(checked);
  const present = await readIndexes(wire, namespace);
  const kept = countUnchanged(present, indexes);
  const index = present.slice(kept).map(({ name }) => name);
  if (index.length > 0) await run(about(namespace, 'dropIndexes', { index, ...UNJOURNALED }));
  if (!(await putBackDocuments(wire, namespace, documents))) return false;
  const missing = indexes.slice(kept).map(({ specification }) => specification);
  if (missing.length === 0) return true;
  await run(about(namespace, 'createIndexes', UNJOURNALED, listOf('indexes', missing)));
  return countUnchanged(await readIndexes(wire, namespace), indexes) === indexes.length;
}

/** Reading them back decides, since the server alters some documents as it takes them. */
async function putBackDocuments(wire: Wire, namespace: string, saved: Buffer[]): Promise<boolean> {
  const limit = 2 * MAX_DOCUMENTS;
  // Replacing fails if two documents have traded the values of a unique index.
  for (const attempt of ['replace', 'insert', 'give up']) {
    const present = await readDocuments(wire, namespace, limit);
    if (present.length === saved.length && saved.every((each, at) => present[at]?.equals(each)))
      return true;
    if (attempt === 'give up' || present.length === limit) break;
    await wire.all(repairs(namespace, present, saved, attempt === 'replace'));
  }
  return false;
}

function idOf(document: Buffer): Value {
  for (const [type, name, nameLength, at, length] of onDemand.parseToElements(document))
    if (document.toString('latin1', name, name + nameLength) === '_id')
      return [type, document.subarray(at, at + length)];
  throw new Error('a document has no _id');
}

/** An insert goes to the end of the natural order, so all after the first missing one are inserted anew. */
function repairs(
  namespace: string,
  present: Buffer[],
  saved: Buffer[],
  mayReplace: boolean,
): Request[] {
  const [extra, updates]: [Value[], Buffer[]] = [[], []];
  const query = (value: Value): Buffer =>
    field('q', [TYPE.document, documentOf([field('_id', value)])]);
  let kept = 0;
  for (const document of present) {
    const next = saved[kept];
    if (next?.equals(document)) {
      kept++;
      continue;
    }
    const id = idOf(document);
    if (mayReplace && next && field('', id).equals(field('', idOf(next)))) {
      updates.push(documentOf([query(id), field('u', [TYPE.document, next])]));
      kept++;
    } else extra.push(id);
  }
  const anyOfThem = query([TYPE.document, documentOf([field('$in', arrayOf(extra))])]);
  const deletion = documentOf([anyOfThem, field('limit', [TYPE.int32, Buffer.alloc(4)])]);
  const steps: [string, object, string, Buffer[]][] = [
    ['delete', UNJOURNALED, 'deletes', extra.length > 0 ? [deletion] : []],
    ['update', AS_IT_IS, 'updates', updates],
    ['insert', AS_IT_IS, 'documents', saved.slice(kept)],
  ];
  return steps
    .filter(([, , , list]) => list.length > 0)
    .map(([verb, options, name, list]) => about(namespace, verb, options, listOf(name, list)));
}
