// Redis's wire format, as far as it takes to tell one message from the next.
import type { Stream } from '../stream';

export interface Message {
  raw: Buffer;
  /** Its first byte. */
  type: string;
  /** Its strings, in Latin-1, which keeps every byte. Long ones are left out as undefined. */
  words: (string | undefined)[];
}

/** The server's own limit. */
const MAX_STRING_BYTES = 512 << 20;
const MAX_WORD_BYTES = 1 << 20;

export async function readMessage(stream: Stream): Promise<Message> {
  const pieces: Buffer[] = [];
  const words: Message['words'] = [];
  for (let left = 1; left > 0; left--) {
    const line = await stream.takeLine();
    pieces.push(line);
    const type = line.toString('latin1', 0, 1);
    const size = Number(line.toString('latin1', 1));
    if ('*~>'.includes(type)) left += Math.max(size, 0);
    else if (type === '%') left += 2 * size;
    // Attributes stand before the value that they are about.
    else if (type === '|') left += 2 * size + 1;
    else if ('$!='.includes(type) && size >= 0) {
      if (size > MAX_STRING_BYTES) throw new Error(`a string has the length ${size}`);
      const text = await stream.take(size + 2);
      pieces.push(text);
      words.push(size > MAX_WORD_BYTES ? undefined : text.toString('latin1', 0, size));
    }
  }
  const raw = Buffer.concat(pieces);
  return { raw, type: raw.toString('latin1', 0, 1), words };
}

export const isError = ({ type }: Message): boolean => type === '-' || type === '!';
