import { Duplex } from 'node:stream';

const HEADER_BYTES = 8;

/**
 * A process's input and output, from the one connection on which Docker frames them. Its errors
 * are passed to `onError`, or else mixed into the output.
 */
export function demultiplex(raw: Duplex, onError?: (chunk: Buffer) => void): Duplex {
  const stream = new Duplex({
    allowHalfOpen: false,
    read: () => raw.resume(),
    write: (chunk: Buffer, _, done) => raw.write(chunk, () => done()),
    // Half-closing does not get through every pipe and proxy.
    final(done) {
      done();
      stream.destroy();
    },
    destroy(error, done) {
      raw.destroy();
      done(error);
    },
  });
  let buffered: Buffer = Buffer.alloc(0);
  raw.on('data', (chunk: Buffer) => {
    buffered = Buffer.concat([buffered, chunk]);
    while (buffered.length >= HEADER_BYTES) {
      const end = HEADER_BYTES + buffered.readUInt32BE(4);
      if (buffered.length < end) break;
      const payload = buffered.subarray(HEADER_BYTES, end);
      const isError = buffered[0] === 2;
      buffered = buffered.subarray(end);
      if (isError && onError) onError(payload);
      else if (!stream.push(payload)) raw.pause();
    }
  });
  for (const event of ['end', 'close']) raw.on(event, () => stream.push(null));
  return stream;
}

/** Leaves what follows the line in the stream. Undefined when the stream ends first. */
export function readLine(stream: Duplex, limitMs: number): Promise<string | undefined> {
  return new Promise((resolve) => {
    let line: Buffer = Buffer.alloc(0);
    const timer = setTimeout(() => stream.destroy(), limitMs);
    const finish = (result?: string): void => {
      clearTimeout(timer);
      stream.off('readable', read).off('close', finish);
      resolve(result);
    };
    const read = (): void => {
      line = Buffer.concat([line, (stream.read() as Buffer | null) ?? Buffer.alloc(0)]);
      const end = line.indexOf('\n');
      if (end < 0) return;
      finish(line.toString('utf8', 0, end));
      if (end + 1 < line.length) stream.unshift(line.subarray(end + 1));
    };
    stream.on('readable', read).on('close', finish);
  });
}
