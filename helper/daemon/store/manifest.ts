import * as z from 'zod/mini';
import type { Problem, Worth } from '../../protocol';
import { originSchema } from './origins';
import { ownerKey, parseJson, standInFor } from './store';
import { idSchema, treePlaceSchema } from './tree-set';

export const FORMAT = 1;
/** For a manifest with a `subpath` alone: an earlier release would put its tree over the whole volume. */
const SUBPATH_FORMAT = 2;

const optionalText = z.optional(z.string());

const manifestSchema = z.object({
  format: z.literal([FORMAT, SUBPATH_FORMAT]),
  id: idSchema,
  name: z.string(),
  kind: z.enum(['manual', 'automatic', 'undo']),
  createdAt: z.iso.datetime(),
  owner: z.string(),
  container: z.string(),
  project: optionalText,
  service: optionalText,
  folder: optionalText,
  /** The files that Compose made its container from. */
  compose: z.optional(z.object({ files: z.array(z.string()), envFiles: z.array(z.string()) })),
  group: optionalText,
  groupSize: z.optional(z.number()),
  branch: optionalText,
  pinned: z.boolean(),
  engine: z.string(),
  engineVersion: optionalText,
  dataPath: optionalText,
  image: z.string(),
  imageId: z.string(),
  method: z.enum(['reflink', 'copy_file_range', 'read_write']),
  mode: z.enum(['freeze', 'stop']),
  bytes: z.number(),
  files: z.number(),
  mounts: z
    .array(
      z.extend(treePlaceSchema, {
        destination: z.string(),
        hostPath: optionalText,
        /** The part of a volume that the tree is a copy of, where that is not all of it. */
        subpath: optionalText,
      }),
    )
    .check(z.minLength(1)),
  /**
   * The mounts that the user was told it leaves out. Unset on what releases before 0.4 made, and
   * on the undo points and archives of those, all of which are restored whole.
   */
  leftOut: z.optional(z.array(z.string())),
  /** The settings that decide whether a server uses these files, by its engine's names for them. */
  setup: z.optional(z.record(z.string(), optionalText)),
  /** A salted digest of the users and passwords that the container was given. */
  logins: optionalText,
  undo: z.optional(
    z.object({
      /** The name of what was restored over this data. */
      restored: z.string(),
      isUndo: z.boolean(),
      /** What was restored was an undo point, whose name says nothing. */
      wasUndoPoint: z.optional(z.boolean()),
      /** That undo took back an undo. */
      isRedo: z.optional(z.boolean()),
      /** Tests asked for the restore. */
      byTests: z.optional(z.boolean()),
      /** A `Worth`. A later release may add more. */
      holds: optionalText,
      /** For a `copy`: the id of the snapshot or point that has the same data. */
      sameAs: optionalText,
      /** Releases before 0.9 go by these two, and take a manifest without them for damaged. */
      isKept: z.boolean(),
      liveMs: z.number(),
      origin: originSchema,
    }),
  ),
  /** On a snapshot that a tool took of a fork. It counts only while the snapshot has this `name`. */
  madeFor: z.optional(
    z.object({
      /** `prepare` or `failedTest`. A later release may add more. */
      purpose: z.string(),
      name: z.string(),
      /** For `prepare`: a digest of all that it was built from. */
      inputs: optionalText,
    }),
  ),
  /** Makes an automatic snapshot a checkpoint. */
  checkpoint: z.optional(
    z.object({
      /** The live data is still this checkpoint's while it has this stamp. */
      stamp: optionalText,
      /** Sentences that say what it lacks. */
      lacks: z.array(z.string()),
      /** How long this data had been in use since the last run. */
      liveMs: z.number(),
    }),
  ),
  imported: z.optional(z.object({ takenAt: optionalText })),
  /** On an automatic snapshot that has lost its name to a newer one. */
  replaced: z.optional(z.object({ name: z.string(), at: z.iso.datetime() })),
});

export type Manifest = z.infer<typeof manifestSchema>;

export const formatFor = (mounts: Manifest['mounts']): Manifest['format'] =>
  mounts.some(({ subpath }) => subpath) ? SUBPATH_FORMAT : FORMAT;

export type Purpose = 'prepare' | 'failedTest';

/** Such a snapshot is the tool's to replace, until someone renames it. */
export const isMadeFor = ({ madeFor, name }: Manifest, purpose: Purpose): boolean =>
  madeFor?.purpose === purpose && madeFor.name === name;

export const isCheckpoint = ({ kind, checkpoint }: Manifest): boolean =>
  kind === 'automatic' && checkpoint !== undefined;

/** Undo points and checkpoints are Rewind's own, and are left out where snapshots are meant. */
export const isSnapshot = (manifest: Manifest): boolean =>
  manifest.kind !== 'undo' && !isCheckpoint(manifest);

/** Least first. */
export const WORTHS: Worth[] = ['copy', 'tests', 'unknown', 'work'];

/** Of an undo point. Releases before 0.9 went by the clock, so any of theirs may hold work. */
export const worthOf = ({ undo }: Manifest): Worth =>
  WORTHS.find((worth) => worth === undo?.holds) ?? (undo?.isKept === false ? 'unknown' : 'work');

/** It may hold the only copy of what a person wrote. */
export const isKept = (worth: Worth): boolean => worth === 'work' || worth === 'unknown';

/** It was made together with those of other databases, and is one thing with them. */
export const isPart = ({ groupSize = 1 }: Manifest): boolean => groupSize > 1;

export const isMadeByTests = (manifest: Manifest): boolean =>
  isMadeFor(manifest, 'prepare') || isMadeFor(manifest, 'failedTest');

/** A manifest as read from disk. With a `problem` it is a guess, to be shown and never acted on. */
export interface CatalogEntry {
  manifest: Manifest;
  /** From the file's name, so known even when its contents are not. */
  ownerKey: string;
  problem?: Problem;
}

export const MANIFEST_FILE = /^([0-9a-f]{16})\.([0-9a-f]{16})\.json$/;

export const manifestFile = ({ owner, id }: Pick<Manifest, 'owner' | 'id'>): string =>
  `${ownerKey(owner)}.${id}.json`;

/** The values of a field, at any depth, in text that may not be JSON any more. */
export function textsOfField(text: string, field: string): string[] {
  const pattern = new RegExp(`"${field}":\\s*("(?:[^"\\\\]|\\\\.){0,2000}")`, 'g');
  return [...text.matchAll(pattern)]
    .map(([, quoted]) => parseJson(quoted))
    .filter((value) => typeof value === 'string');
}

/**
 * Names what shows that a manifest or an archive's description is from a later release, and is not
 * damaged: "format 2", or "engine clickhouse". Gives undefined if nothing shows that.
 */
export function whatIsNewer(
  json: unknown,
  knownFormat: number,
  knowsEngine: (name: string) => boolean,
): string | undefined {
  const { format, engine } = (json ?? {}) as { format?: unknown; engine?: unknown };
  if (typeof format === 'number' && format > knownFormat) return `format ${format}`;
  const isEngineName = typeof engine === 'string' && /^[a-z][a-z0-9_-]{0,63}$/.test(engine);
  return isEngineName && !knowsEngine(engine) ? `engine ${engine}` : undefined;
}

export const damagedManifest = ({ id, name, owner }: Manifest, path: string): Problem => ({
  code: 'damagedSnapshot',
  message: `The manifest of "${name}" is damaged.`,
  hint: `Its files are untouched, in trees/${id}. Mend ${path} by hand, or delete them with "db-rewind delete ${owner} ${id} --force".`,
});

export function parseManifest(
  path: string,
  text: string,
  modified: Date,
  knowsEngine: (name: string) => boolean,
): CatalogEntry {
  const file = path.slice(path.lastIndexOf('/') + 1);
  const [, key = '', id = ''] = MANIFEST_FILE.exec(file) ?? [];
  const json = parseJson(text);
  const { data } = manifestSchema.safeParse(json);
  const isKnown = data && data.format === formatFor(data.mounts) && knowsEngine(data.engine);
  // As written, so that rewriting it keeps the fields that a later release has added.
  if (isKnown && manifestFile(data) === file) return { manifest: json as Manifest, ownerKey: key };

  const guess = (field: string): string | undefined => textsOfField(text, field)[0];
  const owner =
    textsOfField(text, 'owner').find((each) => ownerKey(each) === key) ?? standInFor(key);
  const name = guess('name') ?? id;
  const createdAt = new Date(guess('createdAt') ?? modified);
  // What is left of a later release's manifest is still that release's to judge.
  const remains = { format: Number(/"format":\s*(\d+)/.exec(text)?.[1]), engine: guess('engine') };
  const novelty = json
    ? whatIsNewer(json, FORMAT, knowsEngine)
    : whatIsNewer(remains, SUBPATH_FORMAT, knowsEngine);
  const manifest: Manifest = {
    format: FORMAT,
    id,
    name,
    kind: guess('kind') === 'undo' ? 'undo' : 'manual',
    createdAt: (Number.isNaN(createdAt.getTime()) ? modified : createdAt).toISOString(),
    owner,
    container: guess('container') ?? owner,
    pinned: false,
    project: guess('project'),
    service: guess('service'),
    folder: guess('folder'),
    group: guess('group'),
    engine: 'generic',
    image: guess('image') ?? '',
    imageId: '',
    method: 'read_write',
    mode: 'freeze',
    bytes: 0,
    files: 0,
    mounts: [],
  };
  const problem: Problem = novelty
    ? {
        code: 'newerFormat',
        message: `"${name}" was made by a newer Rewind (${novelty}).`,
        hint: 'Update Rewind to use it.',
      }
    : damagedManifest(manifest, path);
  return { manifest, ownerKey: key, problem };
}

/** Now, or just after the newest entry if the clock was set back: order decides what expires. */
export function timeAfter([newest]: CatalogEntry[]): string {
  const last = Date.parse(newest?.manifest.createdAt ?? '') || 0;
  return new Date(Math.max(Date.now(), last + 1)).toISOString();
}
