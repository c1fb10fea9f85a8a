// JSON-RPC messages on a stream. If a message's parameters or result have bytes in the field `data`,
// those follow the JSON as they are, after a NUL, which JSON never contains.
import type { Readable, Writable } from 'node:stream';
import {
  AbstractMessageWriter,
  StreamMessageReader,
  type Message,
  type MessageWriter,
} from 'vscode-jsonrpc/node';

type Carrier = Message & Partial<Record<'params' | 'result', { data?: unknown } | null>>;

const name = 'application/json';
const fieldOf = (message: Carrier): 'params' | 'result' => (message.params ? 'params' : 'result');

function encode(message: Carrier): Buffer[] {
  const field = fieldOf(message);
  const data = message[field]?.data;
  if (!Buffer.isBuffer(data)) return [Buffer.from(JSON.stringify(message))];
  const text = JSON.stringify({ ...message, [field]: { ...message[field], data: undefined } });
  return [Buffer.from(`${text}\0`), data];
}

function decode({ buffer, byteOffset, length }: Uint8Array): Promise<Message> {
  const bytes = Buffer.from(buffer, byteOffset, length);
  const end = bytes.indexOf(0);
  const message = JSON.parse(bytes.toString('utf8', 0, end < 0 ? length : end)) as Carrier;
  if (end < 0) return Promise.resolve(message);
  const field = fieldOf(message);
  const data = bytes.subarray(end + 1);
  return Promise.resolve({ ...message, [field]: { ...message[field], data } });
}

export function messageReader(stream: Readable): StreamMessageReader {
  const reader = new StreamMessageReader(stream, { contentTypeDecoder: { name, decode } });
  // The library's timer for half a message outlives the stream, and would keep the process alive.
  reader.partialMessageTimeout = 0;
  return reader;
}

/** The library's own sends header and body apart, which wakes the other side twice. */
class Writer extends AbstractMessageWriter implements MessageWriter {
  constructor(private readonly stream: Writable) {
    super();
    stream.on('error', (error) => this.fireError(error)).on('close', () => this.fireClose());
  }

  write(message: Message): Promise<void> {
    const { stream } = this;
    const parts = encode(message);
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    return new Promise((resolve, reject) => {
      const whole = Buffer.concat([Buffer.from(`Content-Length: ${length}\r\n\r\n`), ...parts]);
      stream.write(whole, (error) => (error ? reject(error) : resolve()));
    });
  }

  end(): void {
    this.stream.end();
  }
}

export const messageWriter = (stream: Writable): MessageWriter => new Writer(stream);
