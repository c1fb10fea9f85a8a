// The connections with which a fork's tracker talks to its server.
import type { Client } from 'pg';
import { connectAndRun, type Connected } from '../connect';
import type { RunningDatabase } from '../engine';
import { driverFor, loginsOf, NO_TRIGGERS } from './client';

const ANSWER_LIMIT_MS = 10_000;
/** DROP DATABASE waits five seconds for other sessions to leave. */
const IDLE_LIMIT_MS = 1000;

// A role or a database may have any of these set otherwise.
const SETTINGS = `SET search_path = pg_catalog;
  SET default_transaction_read_only = off; SET default_transaction_isolation = 'read committed';
  SET synchronous_commit = local; SET statement_timeout = 0; SET plan_cache_mode = force_generic_plan;
  SET jit = off; SET client_min_messages = error; RESET ROLE`;

interface Place {
  database: number;
  pid: number;
}

const WHERE = `SELECT oid AS database, pg_backend_pid() AS pid FROM pg_database WHERE datname = current_database()`;

/** Of a query with one statement or several. */
export async function lastRow<Row extends object>(client: Client, text: string): Promise<Row> {
  const row = [await client.query<Row>(text)].flat().at(-1)?.rows[0];
  if (!row) throw new Error('it gave no answer');
  return row;
}

/** At most one for each database, by its id. They stay open while resets follow each other closely. */
export class Sessions {
  private readonly open = new Map<number, Connected<Client, Place>>();
  private readonly idle = setTimeout(() => this.close(), IDLE_LIMIT_MS).unref();
  private working = 0;

  constructor(
    private readonly database: RunningDatabase,
    /** Run in each, first. */
    private readonly setUp: string,
  ) {}

  get pids(): number[] {
    return [...this.open.values()].map(({ value }) => value.pid);
  }

  /** Without `id`, in whichever database is at hand. */
  async in<T>(id: number | undefined, work: (client: Client) => Promise<T>): Promise<T> {
    this.working++;
    try {
      const known = id === undefined ? [...this.open.values()].at(-1) : this.open.get(id);
      const { channel, client } = known ?? (await this.connect(id));
      return await channel.within(ANSWER_LIMIT_MS, work(client));
    } finally {
      this.working--;
      this.idle.refresh();
    }
  }

  close(): void {
    if (this.working > 0) return;
    for (const { close } of this.open.values()) void close();
    this.open.clear();
  }

  private async connect(id?: number): Promise<Connected<Client>> {
    const { database, open } = this;
    const nameOf = async (client: Client): Promise<string | undefined> => {
      const text = 'SELECT datname FROM pg_database WHERE oid = $1';
      return (await client.query<{ datname: string }>(text, [id])).rows[0]?.datname;
    };
    const name = id === undefined ? undefined : ((await this.in(undefined, nameOf)) ?? '');
    const meanwhile = id === undefined ? undefined : open.get(id);
    if (meanwhile) return meanwhile;
    const driver = driverFor(
      (await loginsOf(database, name)).map((each) => ({ ...each, options: NO_TRIGGERS })),
    );
    const connected = await connectAndRun(database.server, driver, (client) =>
      lastRow<Place>(client, `${SETTINGS}; ${this.setUp}; ${WHERE}`),
    );
    const own = connected.value.database;
    open.set(own, connected);
    // A test may end it, along with all others.
    connected.client.on('error', () => open.get(own) === connected && open.delete(own));
    return connected;
  }
}
