// A connection that passes documents as bytes. The driver would decode and encode them, which
// reorders fields with numeric names, and loses old types.
import { deserialize, serialize, type Document } from 'bson';
import type { Channel } from '../channel';
import { Pipeline } from '../pipeline';

const OP_MSG = 2013;
/** The header, the flags and the kind of the first section. */
const HEAD_BYTES = 21;
export const TYPE = { document: 3, array: 4, int32: 16 };

export interface Request {
  database: string;
  command: Document;
  /** More fields of the command. */
  encoded?: Buffer[];
}

export interface Reply {
  ok?: number;
  code?: number;
  errmsg?: string;
  writeErrors?: Reply[];
  writeConcernError?: Reply;
  cursor?: { id: unknown; firstBatch: Buffer[] };
}

/** A field's type and encoded value. */
export type Value = [type: number, bytes: Buffer];

export const field = (name: string, [type, bytes]: Value): Buffer =>
  Buffer.concat([Buffer.of(type), Buffer.from(`${name}\0`), bytes]);

export function documentOf(fields: Uint8Array[]): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(4), ...fields, Buffer.alloc(1)]);
  bytes.writeInt32LE(bytes.length);
  return bytes;
}

export const arrayOf = (values: Value[]): Value => [
  TYPE.array,
  documentOf(values.map((value, index) => field(String(index), value))),
];

export const listOf = (name: string, documents: Buffer[]): Buffer =>
  field(name, arrayOf(documents.map((each) => [TYPE.document, each])));

/** Throws the error of a command that failed, wholly or in part. */
export function checked<T extends Reply>(reply: T): T {
  const failure = reply.ok === 1 ? (reply.writeErrors?.[0] ?? reply.writeConcernError) : reply;
  if (!failure) return reply;
  throw Object.assign(new Error(failure.errmsg), { name: 'MongoServerError', code: failure.code });
}

/** All that a cursor gives. */
export function documentsOf(reply: Reply): Buffer[] {
  const { cursor } = checked(reply);
  if (cursor?.id !== 0) throw new Error('its reply is too long');
  return cursor.firstBatch;
}

export class Wire {
  /** How often each command has been sent. The server's statistics include these. */
  readonly sent = new Map<string, number>();
  private readonly pipeline: Pipeline<Buffer>;

  constructor(private readonly channel: Channel) {
    this.pipeline = new Pipeline(channel, (bytes) => {
      const length = bytes.length < 4 ? 4 : bytes.readInt32LE();
      return { length, reply: bytes.subarray(HEAD_BYTES, length) };
    });
  }

  /** In one round trip. The replies are not checked. */
  async all(requests: Request[]): Promise<Reply[]> {
    const replies = await this.pipeline.exchange(requests.map((each) => this.encode(each)));
    const options = { fieldsAsRaw: { firstBatch: true }, validation: { utf8: false } };
    return replies.map((bytes) => deserialize(bytes, options));
  }

  async run<T>(database: string, command: Document, ...encoded: Buffer[]): Promise<T & Reply> {
    const [reply = {}] = await this.all([{ database, command, encoded }]);
    return checked(reply) as T & Reply;
  }

  close(): void {
    this.channel.destroy();
  }

  private encode({ database, command, encoded = [] }: Request): Buffer {
    const [name = ''] = Object.keys(command);
    this.sent.set(name, (this.sent.get(name) ?? 0) + 1);
    const body = documentOf([serialize({ ...command, $db: database }).subarray(4, -1), ...encoded]);
    const head = Buffer.alloc(HEAD_BYTES);
    head.writeInt32LE(HEAD_BYTES + body.length);
    head.writeInt32LE(OP_MSG, 12);
    return Buffer.concat([head, body]);
  }
}
