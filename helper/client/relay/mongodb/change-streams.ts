// Change streams are opened again after a reset. Their clients could not resume them, because the
// history that their tokens point into is gone. Any connection of a pool may read any of them.
import { Timestamp } from 'bson';
import type { Backend } from '../backend';
import { Closed, type Stream } from '../stream';
import { ask, type Fields, type Message } from './wire';

interface ChangeStream {
  opening: Message;
  user?: string;
  /** Every id that the client may know it by. */
  ids: Set<string>;
  id: unknown;
  /** The interruption after which it was last opened. */
  generation: number;
  reopened?: Promise<void>;
}

/** An id has 64 bits. */
const textOf = (id: unknown): string => String(id);
const cursorOf = ({ cursor }: Fields): unknown => (cursor as Fields | undefined)?.id;

const FROM_NOW = { resumeAfter: undefined, startAfter: undefined, startAtOperationTime: undefined };

/** Empty unless it opens a change stream. */
function stagesOf(request: Message): Fields[] {
  if (request.command !== 'aggregate' || !request.raw.includes('$changeStream\0')) return [];
  const stages = request.fields.pipeline as Fields[];
  return stages[0]?.$changeStream ? stages : [];
}

export class ChangeStreams {
  private readonly open = new Set<ChangeStream>();

  constructor(private readonly backend: Backend) {}

  get areAnyOpen(): boolean {
    return this.open.size > 0;
  }

  has(request: Message): boolean {
    return this.readBy(request) !== undefined;
  }

  /** Gives a request for more the id that its stream has on the present server. */
  aim(request: Message): Message {
    const stream = this.readBy(request);
    return stream ? request.with({ getMore: stream.id }) : request;
  }

  /** A stream that begins in the past must not show the writes that resets have taken back. */
  async hideTakenBack(request: Message): Promise<Message> {
    const [first, ...rest] = stagesOf(request);
    if (!Object.keys(first?.$changeStream ?? {}).some((name) => name in FROM_NOW)) return request;
    const { takenBack = [] } = await (await this.backend.find()).secrets();
    const $nor = takenBack.map(([after, until]) => ({
      clusterTime: { $gt: new Timestamp(BigInt(after)), $lte: new Timestamp(BigInt(until)) },
    }));
    return $nor.length > 0
      ? request.with({ pipeline: [first, { $match: { $nor } }, ...rest] })
      : request;
  }

  note(request: Message, answer: Message, user?: string): void {
    if (request.command === 'killcursors')
      for (const stream of this.open)
        if ((request.fields.cursors as unknown[]).some((id) => stream.ids.has(String(id))))
          this.open.delete(stream);
    const [first, ...rest] = stagesOf(request);
    const id = first && cursorOf(answer.fields);
    if (id === undefined) return;
    const opening = request.with({
      pipeline: [{ $changeStream: { ...(first?.$changeStream as Fields), ...FROM_NOW } }, ...rest],
      cursor: { batchSize: 0 },
      readConcern: undefined,
      $clusterTime: undefined,
    });
    const { generation } = this.backend;
    this.open.add({ opening, user, id, ids: new Set([textOf(id)]), generation });
  }

  /** Resolves when all of that user's are open on the present server. One that fails is given up. */
  async reopen(server: Stream, user?: string): Promise<void> {
    const { generation } = this.backend;
    for (const stream of this.open) {
      if (stream.user !== user) continue;
      if (stream.generation !== generation) {
        stream.generation = generation;
        stream.reopened = ask(server, stream.opening).then(
          (answer) => void stream.ids.add(String((stream.id = cursorOf(answer)))),
          (error: unknown) => {
            if (!(error instanceof Closed)) this.open.delete(stream);
          },
        );
      }
      await stream.reopened;
    }
  }

  private readBy(request: Message): ChangeStream | undefined {
    if (!this.areAnyOpen || request.command !== 'getmore') return undefined;
    const id = String(request.fields.getMore);
    return [...this.open].find(({ ids }) => ids.has(id));
  }
}
