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
