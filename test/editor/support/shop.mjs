import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from '../../lab/namespace.mjs';
import { freshPort, PASSWORD, postgresAt } from '../../lab/postgres.mjs';
import { run } from '../../../scripts/shell.mjs';

export const SEEDED = ['apple', 'pear'];

/** Gives a Postgres the table that the editor's tests save and spoil. */
export async function withOrders(database) {
  const set = (...items) =>
    database.query(
      `DROP TABLE IF EXISTS orders;
       CREATE TABLE orders AS SELECT unnest('{${items.join()}}'::text[]) AS item`,
    );
  await database.ready();
  await set(...SEEDED);
  return { ...database, set, items: () => database.column('SELECT item FROM orders ORDER BY 1') };
}

/** A git repository with a Compose project, `shop`, that has one Postgres for each service. */
export async function makeShop(services = ['db']) {
  const folder = join(scratchFolder('workspace'), 'shop');
  const ports = services.map(() => freshPort());
  const shop = {
    folder,
    write(path, text) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), text);
    },
    git: (...args) =>
      run('git', ['-c', 'user.name=lab', '-c', 'user.email=lab@localhost', ...args], {
        cwd: folder,
      }),
    /** Starts the services, and adds a handle for each under its name. */
    async up() {
      await run('docker', ['compose', 'up', '-d'], { cwd: folder });
      for (const [index, name] of services.entries()) {
        shop[name] = await withOrders(postgresAt(ports[index]));
      }
    },
  };
  const service = (name, index) => ({
    image: 'postgres:15',
    environment: { POSTGRES_PASSWORD: PASSWORD, PGPORT: ports[index] },
    network_mode: 'host',
    volumes: [`${name}:/var/lib/postgresql/data`],
  });
  const each = (make) => Object.fromEntries(services.map((name, i) => [name, make(name, i)]));
  const compose = { services: each(service), volumes: each(() => ({})) };
  shop.write('docker-compose.yml', JSON.stringify(compose, null, 2));
  await shop.git('init', '-q', '-b', 'main');
  await shop.git('add', '.');
  await shop.git('commit', '-qm', 'Start');
  return shop;
}

/** A command that writes the orders, as a test would first see them, to the file `seen`. */
export const recordOrders = (container) =>
  `docker exec -u postgres ${container} psql -Atc 'SELECT item FROM orders ORDER BY 1' > seen`;
