// A Compose project as people have them: Postgres, MariaDB, Redis and an application.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDatabase } from '../../lab/databases.mjs';
import { freshPort, PASSWORD } from '../../lab/postgres.mjs';
import { run } from '../../../scripts/shell.mjs';
import { makeShop } from './shop.mjs';

export async function makeStorefront() {
  const { folder, write, git } = await makeShop([]);
  const ports = { db: freshPort(), billing: freshPort(), cache: freshPort() };
  const service = (image, volume, more) => ({
    image,
    network_mode: 'host',
    volumes: [volume],
    ...more,
  });
  const services = {
    app: service('debian:bookworm', 'uploads:/srv/uploads', {
      command: [
        'sh',
        '-c',
        'test -e /srv/uploads/logo || date >/srv/uploads/logo; exec sleep infinity',
      ],
      init: true,
    }),
    billing: service('mariadb:10.11', 'billing:/var/lib/mysql', {
      environment: {
        MYSQL_ROOT_PASSWORD: PASSWORD,
        MYSQL_DATABASE: 'app',
        MYSQL_TCP_PORT: ports.billing,
      },
    }),
    cache: service('redis:7.0', 'cache:/data', { command: ['--port', String(ports.cache)] }),
    db: service('postgres:15', 'db:/var/lib/postgresql/data', {
      environment: { POSTGRES_PASSWORD: PASSWORD, PGPORT: ports.db },
    }),
  };
  const volumes = { uploads: {}, billing: {}, cache: {}, db: {} };
  write('docker-compose.yml', JSON.stringify({ services, volumes }, null, 2));
  mkdirSync(join(folder, '.vscode'));
  const compose = (...args) => run('docker', ['compose', ...args], { cwd: folder });
  await compose('up', '-d');
  const kinds = { db: 'postgres', billing: 'mysql', cache: 'redis' };
  const shop = { folder, write, git, compose };
  for (const [name, kind] of Object.entries(kinds))
    shop[name] = await openDatabase(kind, ports[name], `shop-${name}-1`);
  await shop.db.query(`
    DROP TABLE log;
    CREATE TABLE customers (id serial PRIMARY KEY, name text NOT NULL);
    CREATE TABLE orders (id serial PRIMARY KEY, customer_id int REFERENCES customers, total numeric(8, 2));
    CREATE TABLE coupons (code text PRIMARY KEY);
    INSERT INTO customers (name) SELECT 'Customer ' || n FROM generate_series(1, 120) n;
    INSERT INTO orders (customer_id, total) SELECT n % 120 + 1, n FROM generate_series(1, 1000) n;
    INSERT INTO coupons VALUES ('SPRING'), ('WELCOME')`);
  return shop;
}

/** A test cannot wait for days to pass. */
export function backdate({ store }, name, minutes) {
  for (const file of readdirSync(`${store}/manifests`)) {
    const path = `${store}/manifests/${file}`;
    const manifest = JSON.parse(readFileSync(path, 'utf8'));
    if (manifest.name !== name) continue;
    writeFileSync(
      path,
      JSON.stringify({ ...manifest, createdAt: new Date(Date.now() - minutes * 60_000) }),
    );
  }
}
