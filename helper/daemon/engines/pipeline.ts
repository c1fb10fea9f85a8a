import type { Channel } from './channel';

const LIMIT_MS = 10_000;

/** A reply and its length, or the least number of bytes that it needs. */
export type Parsed<Reply> = { reply?: Reply; length: number };

/** Sends requests in batches of one round trip each, to a server that answers them in order. */
export class Pipeline<Reply> {
  private pieces: Buffer[] = [];
  private missing = 0;
  private onReply?: (reply: Reply) => void;

  /** `parse` reads the start of its argument. It gives no reply for what the server sent unasked. */
  constructor(
    private readonly channel: Channel,
    private readonly parse: (bytes: Buffer) => Parsed<Reply>,
  ) {
    channel.on('data', (piece: Buffer) => this.receive(piece));
  }

  /** One batch at a time. */
  async exchange(requests: Buffer[]): Promise<Reply[]> {
    if (requests.length === 0) return [];
    if (this.channel.destroyed) throw new Error('Rewind’s own connection was closed');
    const replies: Reply[] = [];
    const answered = new Promise<Reply[]>((resolve) => {
      this.onReply = (reply) => {
        if (replies.push(reply) === requests.length) resolve(replies);
      };
    });
    this.channel.write(Buffer.concat(requests));
    return this.channel.within(LIMIT_MS, answered).finally(() => (this.onReply = undefined));
  }

  private receive(piece: Buffer): void {
    this.pieces.push(piece);
    if ((this.missing -= piece.length) > 0) return;
    let bytes = this.pieces.length > 1 ? Buffer.concat(this.pieces) : piece;
    while (bytes.length > 0) {
      const { reply, length } = this.parse(bytes);
      if (!(length > 0)) throw new Error('its reply is malformed');
      if ((this.missing = length - bytes.length) > 0) break;
      bytes = bytes.subarray(length);
      if (reply !== undefined) this.onReply?.(reply);
    }
    this.pieces = bytes.length > 0 ? [bytes] : [];
  }
}
