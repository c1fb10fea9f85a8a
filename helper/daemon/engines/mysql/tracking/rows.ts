// Reading a table's rows as SQL literals that give the same values back.
import { createHash } from 'node:crypto';
import { quoted } from '../client';
import type { Column, Table } from './catalog';
import type { Session } from './session';

/** A refill of more takes about as long as a reset of the files. */
const MAX_ROWS = 20_000;

export interface SavedRows {
  /** Empty if the table is. */
  insert: string;
  count: number;
  /** Covers their order too, and what the literals do not show. */
  digest: string;
}

function literalOf({ name, type }: Column): string {
  const column = quoted(name);
  const hex = (charset: string): string =>
    `concat('_${charset} x''', hex(CAST(${column} AS BINARY)), '''')`;
  let text = hex(type === 'json' ? 'utf8mb4' : 'binary');
  if (/^((tiny|small|medium|big)?int|decimal)$/.test(type)) text = `CAST(${column} AS BINARY)`;
  // By number, which tells an ENUM's error value from an empty text.
  if (/^(enum|set|year)$/.test(type)) text = `CAST(${column} AS UNSIGNED)`;
  // A float prints with only six digits, so it is made a double first.
  if (/^(float|double)$/.test(type)) text = `concat('''', ${column} * 1e0, '''')`;
  return `IF(${column} IS NULL, 'NULL', ${text})`;
}

/** MySQL's JSON can hold dates and decimals, which its text does not tell from strings and doubles. */
const typesIn = ({ name }: Column): string =>
  `(SELECT sum(crc32(concat(n, json_type(v))))
    FROM json_table(json_extract(json_array(t.${quoted(name)}), '$**.*', '$**[*]'), '$[*]'
      COLUMNS (n FOR ORDINALITY, v json PATH '$')) j)`;

/** With no index, rows come in the order of the table itself, which a refill then keeps. */
function selectOf({ id, columns }: Table): string {
  const values = columns.filter(({ generated }) => !generated).map(literalOf);
  const rest = [
    ...columns.filter(({ generated }) => generated === 'STORED').map(literalOf),
    ...columns.filter(({ type, generated }) => type === 'json' && !generated).map(typesIn),
  ];
  return `SELECT concat('(', ${values.join(", ',', ") || "''"}, ')') AS v,
      sha2(concat_ws(',', ${["''", ...rest].join()}), 224) AS rest FROM ${id} t USE INDEX () LIMIT ${MAX_ROWS + 1}`;
}

/** Undefined if they would take more than `maxBytes`. */
export async function readRows(
  session: Session,
  table: Table,
  maxBytes: number,
): Promise<SavedRows | undefined> {
  const select = selectOf(table);
  // MariaDB would apply the index hint to the next prepared statement that reads the table.
  const dropHint = `SELECT 1 FROM ${table.id} LIMIT 0`;
  // A text longer than max_allowed_packet becomes NULL.
  const [[fits] = []] = await session.rows(
    `SELECT count(*) <= ${MAX_ROWS} AND count(*) = count(v)
    AND coalesce(sum(length(v)), 0) <= ${maxBytes} FROM (${select}) r`,
    dropHint,
  );
  if (fits !== '1') return undefined;
  const rows = await session.rows(select, dropHint);
  const names = table.columns.filter(({ generated }) => !generated).map(({ name }) => quoted(name));
  const values = rows.map(([row]) => row).join();
  return {
    insert: values && `INSERT INTO ${table.id} (${names.join()}) VALUES ${values}`,
    count: rows.length,
    digest: createHash('sha256').update(rows.join()).digest('hex'),
  };
}
