// The layout of docs/formats.md: the description, then data/<index>/…, then the checksum.
import { createHash } from 'node:crypto';
import * as z from 'zod/mini';
import { InvalidArchive, RewindError } from '../../../protocol';
import { whatIsNewer } from '../manifest';
import { parseJson } from '../store';
import type { TarMember } from './member';

export const ARCHIVE_FORMAT = 1;
/** Only for a whole project, so that earlier releases go on reading the archive of one database. */
export const PROJECT_FORMAT = 2;
export const DESCRIPTION_NAME = 'db-rewind.json';
export const CHECKSUM_NAME = 'db-rewind.sha256';
export const DATA_FOLDER = 'data';

const text = z.string().check(z.maxLength(4096));
const partSchema = z.object({
  name: text,
  createdAt: text,
  container: text,
  branch: z.optional(text),
  engine: text,
  engineVersion: z.optional(text),
  dataPath: z.optional(text),
  image: text,
  imageId: text,
  mode: z.enum(['freeze', 'stop']),
  /** The snapshot holds only the mounts with data. Releases before 0.4 took every volume. */
  selective: z.optional(z.boolean()),
  mounts: z
    .array(
      z.object({
        destination: text,
        subpath: z.optional(text),
        allocatedBytes: z.number().check(z.nonnegative()),
      }),
    )
    .check(z.minLength(1)),
});
const descriptionSchema = z.union([
  z.extend(partSchema, { format: z.literal(ARCHIVE_FORMAT) }),
  z.object({
    format: z.literal(PROJECT_FORMAT),
    name: text,
    createdAt: text,
    project: text,
    /** Whether the services' snapshots were taken at one moment. */
    together: z.boolean(),
    /** The numbering of trees continues from one service to the next. */
    services: z.array(z.extend(partSchema, { service: text })).check(z.minLength(1)),
  }),
]);
export type Description = z.infer<typeof descriptionSchema>;
/** One database's snapshot. */
export type Part = z.infer<typeof partSchema> & { service?: string };

export const partsOf = (description: Description): Part[] =>
  description.format === PROJECT_FORMAT ? description.services : [description];

const areDistinct = (values: unknown[]): boolean => new Set(values).size === values.length;

export function parseDescription(
  json: string,
  knowsEngine: (name: string) => boolean,
): Description {
  const given = parseJson(json);
  const { data } = descriptionSchema.safeParse(given);
  const parts = data ? partsOf(data) : [];
  const novelty = [given, ...parts]
    .map((each) => whatIsNewer(each, PROJECT_FORMAT, knowsEngine))
    .find(Boolean);
  if (novelty) {
    throw new RewindError(
      'newerFormat',
      `This archive was made by a newer Rewind (${novelty}).`,
      'Update Rewind to import it.',
    );
  }
  const isSound = ({ engine, mounts }: Part): boolean =>
    knowsEngine(engine) && areDistinct(mounts.map(({ destination }) => destination));
  if (data && parts.every(isSound) && areDistinct(parts.map(({ service }) => service))) return data;
  throw new InvalidArchive(`is corrupt: its ${DESCRIPTION_NAME} is not valid`);
}

/** Covers each member's header and data, so that it holds even when gzip has been taken off. */
export class Digest {
  private readonly hash = createHash('sha256');

  header({ type, name, linkname, mode, size, pax }: TarMember): void {
    const records = Object.keys(pax)
      .filter((key) => key !== 'path' && key !== 'linkpath')
      .sort()
      .map((key) => `${key}=${pax[key] ?? ''}`);
    const fields = [type, name, linkname, (mode & 0o7777).toString(8), size, ...records];
    this.hash.update(`${fields.join('\0')}\0\0`);
  }

  data(bytes: Uint8Array): void {
    this.hash.update(bytes);
  }

  text(): string {
    return `${this.hash.copy().digest('hex')}\n`;
  }
}
