// Postgres's wire format, as far as a relay needs more of it than pg-protocol offers a client: whole
// messages as they were sent, and the few that a server writes.
import { BufferReader } from 'pg-protocol/dist/buffer-reader';
import { Writer } from 'pg-protocol/dist/buffer-writer';

/** The server's own limits. */
const MAX_MESSAGE_BYTES = 2 ** 30;
const MAX_STARTUP_BYTES = 10_004;
/** A letter, and a length that counts itself. A start-up packet has only the length. */
export const HEADER_BYTES = 5;

export class ProtocolError extends Error {}

/** Cuts a stream into messages. It keeps an unfinished one in pieces, to join them only once. */
export class Framer {
  private pieces: Buffer[] = [];
  buffered = 0;
  /** Until someone has logged in, nothing long is taken. */
  isTrusted = false;

  push(chunk: Buffer): void {
    this.pieces.push(chunk);
    this.buffered += chunk.length;
  }

  /** Undefined until one has arrived whole. */
  next(kind: 'message' | 'startup' = 'message'): Buffer | undefined {
    const [lengthAt, least] = kind === 'startup' ? [0, 8] : [1, 4];
    if (this.buffered < lengthAt + 4) return undefined;
    const length = this.front(lengthAt + 4).readInt32BE(lengthAt);
    if (length < least || length > (this.isTrusted ? MAX_MESSAGE_BYTES : MAX_STARTUP_BYTES))
      throw new ProtocolError(`a message has the length ${length}`);
    const size = lengthAt + length;
    if (this.buffered < size) return undefined;
    const front = this.front(size);
    this.buffered -= size;
    if (front.length === size) this.pieces.shift();
    else this.pieces[0] = front.subarray(size);
    return front.subarray(0, size);
  }

  private front(size: number): Buffer {
    const [first] = this.pieces;
    if (first && first.length >= size) return first;
    const joined = Buffer.concat(this.pieces);
    this.pieces = [joined];
    return joined;
  }
}

export const typeOf = (message: Buffer): string => String.fromCharCode(message[0] ?? 0);

/** The first `count` strings of a message. Those that it lacks are empty. */
export function stringsOf(message: Buffer, count: number): string[] {
  const strings: string[] = [];
  for (let from = HEADER_BYTES; strings.length < count;) {
    // The library's own reader runs on for ever after a string that has no end.
    const end = message.indexOf(0, from);
    strings.push(end < 0 ? '' : message.toString('utf8', from, end));
    from = end < 0 ? message.length : end + 1;
  }
  return strings;
}

/** The fields of an error, by their letters. */
export function fieldsOf(error: Buffer): Partial<Record<string, string>> {
  const fields = error.toString('utf8', HEADER_BYTES).split('\0').filter(Boolean);
  return Object.fromEntries(fields.map((field) => [field.charAt(0), field.slice(1)]));
}

/** The first value of a row, as text. */
export function firstValueOf(row: Buffer): string {
  const reader = new BufferReader();
  reader.setBuffer(HEADER_BYTES + 2, row);
  return reader.string(Math.max(reader.int32(), 0));
}

/** Of a description of a row, or of its absence. It leaves out the tables that they come from. */
export function columnsOf(description: Buffer): { columns: string; types: string } {
  let [names, types] = ['', ''];
  for (let at = HEADER_BYTES + 2; at < description.length;) {
    const end = description.indexOf(0, at) + 1 || description.length;
    names += description.toString('hex', at, end);
    types += description.toString('hex', end + 6, end + 10);
    at = end + 18;
  }
  return { columns: `${names} ${types}`, types };
}

export interface Problem {
  code: string;
  message: string;
  hint?: string;
  /** The server's function that raises it, by which some drivers know it. */
  routine?: string;
}

const finish = (writer: Writer, type: string): Buffer => writer.flush(type.charCodeAt(0));

export function errorResponse(
  severity: 'ERROR' | 'FATAL',
  { code, message, hint, routine }: Problem,
): Buffer {
  const writer = new Writer();
  const fields = { S: severity, V: severity, C: code, M: message, H: hint, R: routine };
  for (const [letter, text] of Object.entries(fields))
    if (text !== undefined) writer.addCString(letter + text);
  return finish(writer.addCString(''), 'E');
}

export const readyForQuery = (status: string): Buffer =>
  finish(new Writer().addString(status), 'Z');

export const askForPassword = (): Buffer => finish(new Writer().addInt32(3), 'R');

/** What a cancel request holds after its length and code is what the server gave as the key. */
export function cancelRequest(key: Buffer): Buffer {
  return new Writer()
    .addInt32(8 + key.length)
    .addInt32(CANCEL_REQUEST)
    .add(key)
    .flush();
}

/** In a start-up packet, in the place of the protocol's version. */
export const CANCEL_REQUEST = 80_877_102;
export const [TLS_REQUEST, GSS_REQUEST] = [80_877_103, 80_877_104];

/** Messages that lie side by side in one chunk are written as one, without being copied. */
export class Outbox {
  private parts: Buffer[] = [];

  add(message: Buffer): void {
    const last = this.parts.at(-1);
    if (last?.buffer === message.buffer && last.byteOffset + last.length === message.byteOffset)
      this.parts[this.parts.length - 1] = Buffer.from(
        last.buffer,
        last.byteOffset,
        last.length + message.length,
      );
    else this.parts.push(message);
  }

  take(): Buffer | undefined {
    const { parts } = this;
    this.parts = [];
    return parts.length > 1 ? Buffer.concat(parts) : parts[0];
  }
}
