// Making a running server read a table's files anew.
import type { Client } from 'pg';
import { lastRow } from './sessions';
import { FIRST_USER_OID, SCHEMA, TABLESPACE } from './written';

export interface Relation {
  oid: number;
  file: number;
  isSequence: boolean;
  /** A sequence of which sessions keep values to themselves. */
  isCached: boolean;
  objection?: string;
}

// A table goes with all its indexes, because scans mark their entries as dead without logging it.
const FAMILIES = `
  SELECT written.relfilenode AS of, member.oid, member.relfilenode AS file,
    member.reltablespace <> 0 AS "isElsewhere",
    seqcache IS NOT NULL AS "isSequence", coalesce(seqcache > 1, false) AS "isCached"
  FROM pg_class written LEFT JOIN pg_index ON indexrelid = written.oid,
    coalesce(indrelid, written.oid) heap,
    LATERAL (SELECT heap UNION SELECT indexrelid FROM pg_index WHERE indrelid = heap) ids (id)
    JOIN pg_class member ON member.oid = id LEFT JOIN pg_sequence ON seqrelid = id
  WHERE written.reltablespace = 0 AND written.relfilenode = ANY ($1)`;

/** For each file number, the relations that are put back with it. None if it is no table's. */
export async function familiesOf(client: Client, files: number[]): Promise<Relation[][]> {
  type Row = Relation & { of: number; isElsewhere: boolean };
  const { rows } = await client.query<Row>(FAMILIES, [files]);
  const described = rows.map((row) => ({
    ...row,
    objection: row.oid < FIRST_USER_OID ? SCHEMA : row.isElsewhere ? TABLESPACE : undefined,
  }));
  return files.map((file) => described.filter(({ of }) => of === file));
}

/** Far from any that the server hands out. One that is taken fails the catalog's unique index. */
const LAST_OID = 2 ** 32 - 2;
const NO_COLUMN = -100;

/** Run once in a session, before `forget`. Each copies a row of pg_am's, so that it suits any version. */
export const PREPARE_FORGETTING = `
  PREPARE stand_ins (oid[]) AS INSERT INTO pg_class SELECT copy.*
    FROM pg_class model, unnest($1) WITH ORDINALITY files (file, n),
      json_populate_record(model, json_build_object(
        'oid', ${LAST_OID} - n, 'relname', 'rewind_' || n, 'relfilenode', file,
        'reltype', 0, 'relnatts', 0, 'relhasindex', false, 'relacl', NULL)) copy
    WHERE model.oid = 'pg_am'::regclass;
  PREPARE add_columns (oid[]) AS INSERT INTO pg_attribute SELECT copy.*
    FROM pg_attribute model, unnest($1) relation,
      json_populate_record(model, json_build_object(
        'attrelid', relation, 'attnum', ${NO_COLUMN}, 'attname', '....rewind....')) copy
    WHERE model.attrelid = 'pg_am'::regclass AND model.attnum = 1;
  PREPARE drop_columns (oid[]) AS
    DELETE FROM pg_attribute WHERE attrelid = ANY ($1) AND attnum = ${NO_COLUMN}`;

/**
 * Empties the server's cache of the pages of these relations, whose files have been moved away, and
 * changes no row of the catalog. No command does that, so it enters tables that claim the same files,
 * and drops them in the same transaction. The server searches its cache only if one of the files
 * exists, so an empty one is made. It deletes them by name at its next checkpoint, so that has to come
 * before they are back. A column that comes and goes makes every session forget its plans for a
 * relation, and where an index has its root.
 *
 * It gives the id of its transaction.
 */
export async function forget(
  client: Client,
  folder: string,
  relations: Relation[],
): Promise<number> {
  const list = (numbers: number[]): string => `'{${numbers.map(Number).join()}}'`;
  const oids = list(relations.filter(({ isSequence }) => !isSequence).map(({ oid }) => oid));
  const { xid } = await lastRow<{ xid: string }>(
    client,
    `
    COPY (SELECT WHERE false) TO ${client.escapeLiteral(`${folder}/${Number(relations[0]?.file)}`)};
    EXECUTE stand_ins(${list(relations.map(({ file }) => file))});
    DROP TABLE ${relations.map((_, index) => `rewind_${index + 1}`).join()};
    EXECUTE add_columns(${oids}); EXECUTE drop_columns(${oids}); SELECT txid_current() % 4294967296 AS xid`,
  );
  return Number(xid);
}
