// A connection in version 3 of the protocol, in which the server names the keys that change. The
// driver speaks only version 2. Strings are in Latin-1, which keeps every byte.
import { command } from '../../../protocol/resp';
import type { Channel } from '../channel';
import { Pipeline, type Parsed } from '../pipeline';

export type Reply = string | null | Error | Reply[];
export type Command = string[];

/** Reads the value at `start`. `length` counts from the start of `bytes`. Numbers stay text. */
function parse(bytes: Buffer, start: number): Parsed<Reply> {
  const end = bytes.indexOf('\n', start);
  if (end < 0) return { length: bytes.length + 1 };
  const type = String.fromCharCode(bytes.readUInt8(start));
  const line = bytes.toString('latin1', start + 1, end - 1);
  let length = end + 1;
  if (type === '-')
    return { length, reply: Object.assign(new Error(line), { name: 'ReplyError' }) };
  if (type === '_' || ('$*'.includes(type) && line === '-1')) return { length, reply: null };
  if (!'$=*~>%'.includes(type)) return { length, reply: line };
  if (!/^\d+$/.test(line)) throw new Error('its reply is malformed');
  if ('$='.includes(type)) {
    length += Number(line) + 2;
    return { length, reply: bytes.toString('latin1', end + 1, length - 2) };
  }
  const items: Reply[] = [];
  for (let left = Number(line) * (type === '%' ? 2 : 1); left > 0; left--) {
    const item = parse(bytes, length);
    if ((length = item.length) > bytes.length) return { length };
    items.push(item.reply ?? null);
  }
  return { length, reply: items };
}

export class Wire {
  /** It is given null if a whole database was emptied. */
  onInvalidate?: (keys: string[] | null) => void;
  private readonly pipeline: Pipeline<Reply>;

  constructor(private readonly channel: Channel) {
    this.pipeline = new Pipeline(channel, (bytes) => {
      const { reply, length } = parse(bytes, 0);
      if (bytes.toString('latin1', 0, 1) !== '>' || !Array.isArray(reply)) return { reply, length };
      if (reply[0] === 'invalidate')
        this.onInvalidate?.(Array.isArray(reply[1]) ? reply[1].map(String) : null);
      return { length };
    });
  }

  /** In one round trip. It throws the first refusal. */
  async all(commands: Command[]): Promise<Reply[]> {
    const replies = await this.pipeline.exchange(commands.map(command));
    for (const reply of replies) if (reply instanceof Error) throw reply;
    return replies;
  }

  async call(...words: Command): Promise<Reply> {
    return (await this.all([words]))[0] ?? null;
  }

  close(): void {
    this.channel.destroy();
  }
}
