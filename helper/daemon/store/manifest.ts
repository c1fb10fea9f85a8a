import * as z from 'zod/mini';
import type { Problem, Worth } from '../../protocol';
import { originSchema } from './origins';
import { ownerKey, parseJson, standInFor } from './store';
import { idSchema, treePlaceSchema } from './tree-set';

export const FORMAT = 1;
/** Only for a manifest with a `subpath`, which an earlier release would restore wrongly. */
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
  /** The files from which Compose made the container. */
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
   * The mounts that the user was told this snapshot leaves out. Snapshots from before release 0.4
   * lack this field, as do their undo points and archives. All of those are restored whole.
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
      /** The restore was of an undo point, so `restored` is a generated name that helps nobody. */
      wasUndoPoint: z.optional(z.boolean()),
      /** The restore was an undo of an undo. */
      isRedo: z.optional(z.boolean()),
      /** Tests asked for the restore. */
      byTests: z.optional(z.boolean()),
      /** A `Worth`. A later release may add more. */
      holds: optionalText,
      /** For a `copy`: the id of the snapshot or point that has the same data. */
      sameAs: optionalText,
      /** Releases before 0.9 need this and `liveMs`, or they take the manifest for damaged. */
      isKept: z.boolean(),
      liveMs: z.number(),
      origin: originSchema,
    }),
  ),
  /** Set on a snapshot that a tool took of a fork. It applies only while `name` is unchanged. */
  madeFor: z.optional(
    z.object({
      /** `prepare` or `failedTest`. A later release may add more. */
      purpose: z.string(),
      name: z.string(),
      /** For `prepare`: a digest of everything that the snapshot was built from. */
      inputs: optionalText,
    }),
  ),
  /** Makes an automatic snapshot a checkpoint. */
  checkpoint: z.optional(
    z.object({
      /** While the live data has this stamp, it still equals this checkpoint. */
      stamp: optionalText,
      /** Sentences that say what data the checkpoint lacks. */
      lacks: z.array(z.string()),
      /** How long this data had been in use since the last run. */
      liveMs: z.number(),
    }),
  ),
  imported: z.optional(z.object({ takenAt: optionalText })),
  /** Set on an automatic snapshot whose name has been given to a newer one. */
  replaced: z.optional(z.object({ name: z.string(), at: z.iso.datetime() })),
});

export type Manifest = z.infer<typeof manifestSchema>;

export const formatFor = (mounts: Manifest['mounts']): Manifest['format'] =>
  mounts.some(({ subpath }) => subpath) ? SUBPATH_FORMAT : FORMAT;

export type Purpose = 'prepare' | 'failedTest';

/** The tool that made a snapshot may replace it, until someone renames the snapshot. */
export const isMadeFor = ({ madeFor, name }: Manifest, purpose: Purpose): boolean =>
  madeFor?.purpose === purpose && madeFor.name === name;

export const isCheckpoint = ({ kind, checkpoint }: Manifest): boolean =>
  kind === 'automatic' && checkpoint !== undefined;

/** False for undo points and checkpoints, which Rewind makes and expires by itself. */
export const isSnapshot = (manifest: Manifest): boolean =>
  manifest.kind !== 'undo' && !isCheckpoint(manifest);

/** From the least valuable to the most. */
export const WORTHS: Worth[] = ['copy', 'tests', 'unknown', 'work'];

/** What an undo point holds. Any from before release 0.9 may hold a person's work. */
export const worthOf = ({ undo }: Manifest): Worth =>
  WORTHS.find((worth) => worth === undo?.holds) ?? (undo?.isKept === false ? 'unknown' : 'work');

/** Whether a point of this worth may hold the only copy of what a person wrote. */
export const mayHoldWork = (worth: Worth): boolean => worth === 'work' || worth === 'unknown';

/** Whether it is one of several manifests that together make a project's snapshot. */
export const isProjectPart = ({ groupSize = 1 }: Manifest): boolean => groupSize > 1;

export const isMadeByTests = (manifest: Manifest): boolean =>
  isMadeFor(manifest, 'prepare') || isMadeFor(manifest, 'failedTest');

/** A manifest as read from disk. With a `problem` it is a guess, to be shown and never acted on. */
export interface CatalogEntry {
  manifest: Manifest;
  /** Taken from the file's name, so it is known even when the contents are damaged. */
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
  // Return the JSON as it was read, so that a rewrite keeps any fields of a later release.
  if (isKnown && manifestFile(data) === file) return { manifest: json as Manifest, ownerKey: key };

  const guess = (field: string): string | undefined => textsOfField(text, field)[0];
  const owner =
    textsOfField(text, 'owner').find((each) => ownerKey(each) === key) ?? standInFor(key);
  const name = guess('name') ?? id;
  const createdAt = new Date(guess('createdAt') ?? modified);
  // A later release's manifest counts as newer even when it is cut short.
  const readableFields = {
    format: Number(/"format":\s*(\d+)/.exec(text)?.[1]),
    engine: guess('engine'),
  };
  const novelty = json
    ? whatIsNewer(json, FORMAT, knowsEngine)
    : whatIsNewer(readableFields, SUBPATH_FORMAT, knowsEngine);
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

/** Now, or just after the newest entry if the clock was set back, since order decides expiry. */
export function timeAfter([newest]: CatalogEntry[]): string {
  const last = Date.parse(newest?.manifest.createdAt ?? '') || 0;
  return new Date(Math.max(Date.now(), last + 1)).toISOString();
}
