// Definitions as the image's own pg_dump and pg_dumpall give them.
import { findLogin } from '../connect';
import { addDefinition, maskSecret, type ComparedServer, type Definitions } from '../contents';
import { driverFor, loginsOf } from './client';
import { forking } from './fork';

const MAX_DUMP_BYTES = 64 << 20;
const END =
  /\n(?:\\unrestrict \w+\n\n)?--\n-- PostgreSQL database (?:cluster )?dump complete\n--\s+(?:\\unrestrict \w+\s*)?$/;
const HEADING =
  /\n--\n-- Name: (.*); Type: (.*?); Schema: (.*?); Owner: .*?(; Tablespace: .*)?\n--\n\n/;
/** A dump's SET default_… lines apply to the entries after them, and appear only on a change. */
const DEFAULTS = /(?:\n+SET default_\w+ = .*;)+\s*$/;
const IDENTIFIER = '(?:"(?:[^"]|"")+"|[^\\s".(),;]+)';
const RELATION = new RegExp(` (?:TABLE|VIEW|ONLY|COLUMN|ON|TO) (${IDENTIFIER}\\.${IDENTIFIER})`);

/** Runs a dump program, and gives its output or the reason why it failed. */
async function dump(
  running: ComparedServer,
  command: string[],
  database?: string,
): Promise<{ text: string } | string> {
  const { server, files, dataPath } = running;
  const [{ login }, listeners, owner] = await Promise.all([
    findLogin(server, driverFor(await loginsOf(running, database))),
    server.inside.listeners(server.process),
    files.stat(dataPath),
  ]);
  if (!listeners?.[0]) return 'the server does not listen';
  const { env } = forking.client({ scheme: '', ...login }, listeners[0]);
  const { code, stdout, stderr } = await running.exec(
    [...command, '--no-password', '--encoding=UTF8'],
    {
      env,
      // Peer authentication admits a client by its Unix user alone.
      user: owner && `${owner.uid}:${owner.gid}`,
      maxBytes: MAX_DUMP_BYTES,
    },
  );
  if (code === 0 && END.test(stdout.slice(-500))) return { text: stdout.replace(END, '') };
  const [program = ''] = command;
  if (code >= 126 && code <= 127) return `the image has no ${program}`;
  return stderr.trim().split('\n')[0]?.slice(0, 200) || `${program} gave too much`;
}

/** `names` maps the quoted names that a dump uses to the tables' plain names. */
export async function dumpSchema(
  running: ComparedServer,
  database: string,
  names: Map<string, string>,
): Promise<Definitions> {
  const output = await dump(running, ['pg_dump', '--schema-only', '--create'], database);
  return typeof output === 'string' ? output : parseSchema(output.text, names);
}

function parseSchema(text: string, names: Map<string, string>): Map<string, string> {
  const definitions = new Map<string, string>();
  const [, ...fields] = text.split(HEADING);
  let method = 'heap';
  while (fields.length > 0) {
    const [name, type = '', schema, tablespace, body = ''] = fields.splice(0, 5);
    // After a database, the dump connects to it, with a key that is new each time.
    const own = type.startsWith('DATABASE') ? body.split(/\n\n\\[a-z]/, 1).join() : body;
    const [defaults = ''] = DEFAULTS.exec(own) ?? [];
    const isStored = /^(TABLE|MATERIALIZED VIEW)$/.test(type);
    const sql = [
      own
        .slice(0, own.length - defaults.length)
        .trim()
        .replace(/;\n{2,}(?=ALTER .* OWNER TO )/, ';\n'),
      ...(tablespace ? [`--${tablespace.slice(1)}`] : []),
      ...(isStored && method !== 'heap' ? [`-- Access method: ${method}`] : []),
    ].join('\n');
    method = /default_table_access_method = (.*);/.exec(defaults)?.[1] ?? method;
    const relation = RELATION.exec(sql.split('\n', type === 'RULE' ? 2 : 1).join())?.[1] ?? '';
    addDefinition(
      definitions,
      names.get(relation) ?? (relation || `${type} ${schema}.${name}`),
      sql,
    );
  }
  return definitions;
}

/** Dumps roles, their settings and tablespaces. Each line is a definition of its own. */
export async function dumpGlobals(running: ComparedServer): Promise<Definitions> {
  const output = await dump(running, ['pg_dumpall', '--globals-only']);
  if (typeof output === 'string') return output;
  const lines = output.text
    .replace(/(?<= PASSWORD )'[^']*'/g, maskSecret)
    .split('\n')
    .filter((line) => !/^(--|\\restrict |$)/.test(line));
  return new Map(lines.map((line) => [line, line]));
}
