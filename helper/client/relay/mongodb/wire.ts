// MongoDB's wire format: a header, and in it one document that is a command or its answer.
import { deserialize, serialize, type Document } from 'bson';
import type { Stream } from '../stream';

const OP = { reply: 1, query: 2004, message: 2013 };
const FLAG = { checksum: 1, moreToCome: 2 };
const HEADER_BYTES = 16;
/** The server's own limit. */
const MAX_MESSAGE_BYTES = 48_000_000;

export type Fields = Partial<Record<string, unknown>>;

export class Message {
  /** Where its document begins. */
  private readonly start: number;

  constructor(readonly raw: Buffer) {
    if (this.operation === OP.reply) this.start = HEADER_BYTES + 20;
    else if (this.operation === OP.query) this.start = raw.indexOf(0, HEADER_BYTES + 4) + 9;
    else {
      // Sections of the other kind hold a command's documents in bulk.
      let at = HEADER_BYTES + 4;
      while (raw[at] === 1) at += 1 + raw.readUInt32LE(at + 1);
      this.start = at + 1;
    }
  }

  static async read(stream: Stream): Promise<Message> {
    const size = (await stream.peek(4)).readInt32LE();
    if (size <= HEADER_BYTES || size > MAX_MESSAGE_BYTES)
      throw new Error(`a message has the length ${size}`);
    return new Message(await stream.take(size));
  }

  static of(fields: Fields, responseTo = 0): Message {
    const head = Buffer.alloc(HEADER_BYTES + 5);
    head.writeInt32LE(responseTo, 8);
    head.writeInt32LE(OP.message, 12);
    return sized([head, serialize(fields)]);
  }

  private get operation(): number {
    return this.raw.readInt32LE(12);
  }

  get id(): number {
    return this.raw.readInt32LE(4);
  }

  /** False for the formats of old drivers, whose requests may get no answer. */
  get isKnown(): boolean {
    return Object.values(OP).includes(this.operation);
  }

  /** A request that gets no answer, or an answer that is not the last. */
  get hasMoreToCome(): boolean {
    return (this.flags & FLAG.moreToCome) !== 0;
  }

  private get flags(): number {
    return this.operation === OP.message ? this.raw.readUInt32LE(HEADER_BYTES) : 0;
  }

  /** The first key of its document, in lower case. */
  get command(): string {
    const from = this.start + 5;
    return this.raw.toString('latin1', from, this.raw.indexOf(0, from)).toLowerCase();
  }

  private get end(): number {
    return this.start + this.raw.readInt32LE(this.start);
  }

  /** Numbers keep their types, so that writing them back changes nothing. */
  get fields(): Fields {
    const options = { promoteValues: false, bsonRegExp: true };
    return deserialize(this.raw.subarray(this.start, this.end), options);
  }

  /** Those that are undefined are taken out. */
  with(changes: Fields): Message {
    const { raw, flags } = this;
    const head = Buffer.from(raw.subarray(0, this.start));
    const hasChecksum = (flags & FLAG.checksum) !== 0;
    if (hasChecksum) head.writeUInt32LE(flags - FLAG.checksum, HEADER_BYTES);
    const fields: Document = { ...this.fields, ...changes };
    const rest = raw.subarray(this.end, hasChecksum ? -4 : undefined);
    return sized([head, serialize(fields, { ignoreUndefined: true }), rest]);
  }
}

function sized(pieces: Uint8Array[]): Message {
  const raw = Buffer.concat(pieces);
  raw.writeInt32LE(raw.length);
  return new Message(raw);
}

/** A request of the relay's own. */
export async function ask(server: Stream, request: Message): Promise<Fields> {
  server.write(request.raw);
  const { fields } = await Message.read(server);
  if (Number(fields.ok) !== 1) throw new Error(String(fields.errmsg));
  return fields;
}
