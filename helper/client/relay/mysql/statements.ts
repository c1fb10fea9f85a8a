// Prepared statements. A client keeps its ids, and each statement is prepared again at its next use.

export interface Statement {
  /** The command that prepared it. */
  request: Buffer;
  parameters: number;
  /** Missing if the present server does not have it. */
  serverId?: number;
  /** A client may send its parameters' types only once. */
  types?: Buffer;
}

/** Where the bits begin that say which parameters are null. */
const NULLS_AT = 10;

export class Statements {
  private readonly known = new Map<number, Statement>();
  private lastId = 0;

  /** Puts the client's id into `answer`. */
  add(request: Buffer, answer: Buffer): void {
    const statement = {
      request,
      serverId: answer.readUInt32LE(1),
      parameters: answer.readUInt16LE(7),
    };
    this.known.set(++this.lastId, statement);
    answer.writeUInt32LE(this.lastId, 1);
  }

  usedBy(request: Buffer): Statement | undefined {
    return this.known.get(request.readUInt32LE(1));
  }

  close(request: Buffer): void {
    this.known.delete(request.readUInt32LE(1));
  }

  clear(): void {
    this.known.clear();
  }

  noteReset(): void {
    for (const statement of this.known.values()) statement.serverId = undefined;
  }
}

/** A request to execute, as one that names its parameters' types. */
export function withTypes(request: Buffer, statement: Statement): Buffer {
  const { parameters, types } = statement;
  const at = NULLS_AT + Math.ceil(parameters / 8);
  if (parameters === 0) return request;
  if (request[at] === 1)
    statement.types = Buffer.from(request.subarray(at, at + 1 + 2 * parameters));
  else if (types) return Buffer.concat([request.subarray(0, at), types, request.subarray(at + 1)]);
  return request;
}
