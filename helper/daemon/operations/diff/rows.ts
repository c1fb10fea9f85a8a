// Compares rows by their hashes, in steps that each narrow down what the next has to fetch: a sum
// for each table, then one for each bucket of keys, then the rows of the buckets that differ.
import type { TableDifference } from '../../../protocol';
import type { ComparedServer, Contents, Reader, TableSum, Table } from '../../engines/contents';
import { mapSettled } from '../../util/map-settled';

const BUCKETS = 16_384;
const MOST_FETCHED_ROWS = 200_000;
/** Hashing a larger table would only use up the time. Its rows are counted. */
const MOST_HASHED_BYTES = 512 << 20;
/** No one query may take more of the whole time than this. */
const QUERY_SHARE = 0.5;

export interface Pair {
  name: string;
  /** The table before, and the table after. */
  sides: [Table | undefined, Table | undefined];
}

export type RowFindings = Pick<
  TableDifference,
  'rowsBefore' | 'rowsAfter' | 'estimated' | 'rowsChanged' | 'rows'
>;

const bytesOf = ({ sides }: Pair): number => Math.max(...sides.map((table) => table?.bytes ?? 0));

export class RowComparer {
  private readonly endsAt: number;

  constructor(
    private readonly contents: Contents,
    private readonly servers: ComparedServer[],
    private readonly database: string,
    private readonly limitMs: number,
  ) {
    this.endsAt = performance.now() + limitMs;
  }

  /** Small tables come first, so that time runs out on as few as possible. */
  async compare(given: Pair[]): Promise<Map<Pair, RowFindings>> {
    const pairs = given.toSorted((a, b) => bytesOf(a) - bytesOf(b));
    const [old, now] = await mapSettled([...this.servers.entries()], async ([side, server]) => {
      const sums = new Map<Pair, TableSum | undefined>();
      if (!pairs.some(({ sides }) => sides[side])) return sums;
      await this.contents.read(server, this.database, async (reader) => {
        for (const pair of pairs) sums.set(pair, await this.sum(reader, pair, side));
      });
      return sums;
    });
    const found = new Map<Pair, RowFindings>();
    for (const pair of pairs)
      found.set(pair, await this.judge(pair, old?.get(pair), now?.get(pair)));
    return found;
  }

  private async sum(reader: Reader, pair: Pair, side: number): Promise<TableSum | undefined> {
    const table = pair.sides[side];
    if (!table) return undefined;
    if ('sum' in reader) return this.inTime((limitMs) => reader.sum(table, limitMs));
    const isHashed = pair.sides.every(Boolean) && bytesOf(pair) <= MOST_HASHED_BYTES;
    const values = isHashed ? `count(*), sum(${this.hashes(pair).row})` : 'count(*)';
    const [[rows, hash] = []] = (await this.select(reader, `${values} FROM ${table.source}`)) ?? [];
    return rows === undefined
      ? undefined
      : { rows: Number(rows), hash: isHashed ? String(hash) : undefined };
  }

  private async judge(pair: Pair, old?: TableSum, now?: TableSum): Promise<RowFindings> {
    const [before, after] = pair.sides;
    if ((before && !old) || (after && !now))
      return {
        rowsBefore: before?.estimatedRows,
        rowsAfter: after?.estimatedRows,
        estimated: true,
      };
    const counts = { rowsBefore: old?.rows, rowsAfter: now?.rows };
    if (!old || !now) return counts;
    if (old.rows === now.rows && old.hash === now.hash)
      return { ...counts, rowsChanged: old.hash === undefined ? undefined : false };
    if (old.rows === 0 || now.rows === 0)
      return {
        ...counts,
        rowsChanged: true,
        rows: { inserted: now.rows, deleted: old.rows, updated: 0 },
      };
    return {
      ...counts,
      rowsChanged: true,
      rows: old.hash !== undefined && this.contents.hashOf ? await this.detail(pair) : undefined,
    };
  }

  private async detail(pair: Pair): Promise<RowFindings['rows']> {
    const { key, row } = this.hashes(pair);
    const bucket = `${key} % ${BUCKETS}`;
    const sums = await this.askBoth(
      pair,
      (from) => `${bucket}, count(*), sum(${row}) FROM ${from} GROUP BY 1`,
    );
    if (!sums) return undefined;
    const [old, now] = sums.map((rows) => new Map(rows.map(([id, ...sum]) => [Number(id), sum])));
    const differing = Array.from({ length: BUCKETS }, (_, id) => id).filter(
      (id) => old?.get(id)?.join() !== now?.get(id)?.join(),
    );
    const sizeIn = (side: typeof old): number =>
      differing.reduce((sum, id) => sum + Number(side?.get(id)?.[0] ?? 0), 0);
    if (Math.max(sizeIn(old), sizeIn(now)) > MOST_FETCHED_ROWS) return undefined;
    const rows = await this.askBoth(
      pair,
      (from) => `${key}, ${row} FROM ${from} WHERE ${bucket} IN (${differing.join()})`,
    );
    return rows && tally(rows[0] ?? [], rows[1] ?? []);
  }

  /** Hashes only the columns that both sides have, so that a new column changes no row. */
  private hashes({ sides: [old, now] }: Pair): { key: string; row: string } {
    const shared = [...(old?.columns ?? [])].filter(([name]) => now?.columns.has(name));
    const key =
      old?.key.join() === now?.key.join() ? shared.filter(([name]) => old?.key.includes(name)) : [];
    const hashOf = (columns: typeof shared): string =>
      this.contents.hashOf?.(columns.map(([, sql]) => sql)) ?? '';
    return { key: hashOf(key.length > 0 ? key : shared), row: hashOf(shared) };
  }

  /** Each query gets a new connection, because a connection carries only so many bytes. */
  private async askBoth(
    { sides }: Pair,
    query: (from: string) => string,
  ): Promise<string[][][] | undefined> {
    if (performance.now() >= this.endsAt) return undefined;
    const answers = await mapSettled([...this.servers.entries()], ([side, server]) =>
      this.contents.read(server, this.database, (reader) =>
        this.select(reader, query(sides[side]?.source ?? '')),
      ),
    );
    return answers.every((each) => each !== undefined) ? answers : undefined;
  }

  private async select(reader: Reader, rest: string): Promise<string[][] | undefined> {
    return 'select' in reader ? this.inTime((limitMs) => reader.select(rest, limitMs)) : undefined;
  }

  private async inTime<T>(ask: (limitMs: number) => Promise<T>): Promise<T | undefined> {
    const leftMs = Math.min(this.endsAt - performance.now(), this.limitMs * QUERY_SHARE);
    return leftMs >= 1 ? ask(leftMs) : undefined;
  }
}

/** Each row is given as the hash of its key, and the hash of all its columns. */
export function tally(before: string[][], after: string[][]): NonNullable<RowFindings['rows']> {
  const matched = (nameOf: (row: string[]) => string): number => {
    const left = new Map<string, number>();
    for (const row of before) left.set(nameOf(row), (left.get(nameOf(row)) ?? 0) + 1);
    return after.filter((row) => {
      const count = left.get(nameOf(row)) ?? 0;
      left.set(nameOf(row), count - 1);
      return count > 0;
    }).length;
  };
  const kept = matched(([key = '']) => key);
  return {
    inserted: after.length - kept,
    deleted: before.length - kept,
    updated: kept - matched((row) => row.join()),
  };
}
