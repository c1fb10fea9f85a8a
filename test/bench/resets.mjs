// Resets beside what people do instead. Each is timed to the next answered query, and they follow
// each other with only a small test between them.
import assert from 'node:assert';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { KINDS, openDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { freshPort } from '../lab/postgres.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { Samples } from './measure.mjs';

const { fork } = createRequire(import.meta.url)('db-rewind');

const SERVERS = {
  postgres: ['Postgres', 'postgres', 'postgres:15'],
  mysql: ['MySQL', 'mysql', 'mysql:8.4'],
  mariadb: ['MariaDB', 'mysql', 'mariadb:10.11'],
  mongodb: ['MongoDB', 'mongodb', 'mongo:8.0'],
  redis: ['Redis', 'redis', 'redis:7.0'],
  valkey: ['Valkey', 'redis', 'valkey:9.1'],
};
/** In one turn. The first turn is not counted, since everything is cold in it. */
const IN_A_ROW = 10;
const SPARE_MS = 100;

/** By the names that `--data` takes. */
export const RESETS = Object.fromEntries(
  Object.keys(SERVERS).map((key) => [`${key}_resets`, (...args) => benchResets(key, ...args)]),
);

async function start(name, kind, image, command = []) {
  const port = freshPort();
  const env = KINDS[kind].env.flatMap((pair) => ['-e', pair]);
  const published = `127.0.0.1:${port}:${KINDS[kind].port}`;
  await docker('run', '-d', '--name', name, ...env, '-p', published, image, ...command);
  await openDatabase(kind, port, name);
  return port;
}

const atPort = (url, port) => Object.assign(new URL(url), { port }).href;

async function benchResets(key, dockerHost, { runs }) {
  const [title, kind, image] = SERVERS[key];
  if (lacksImage(image)) {
    console.log(`\n${title}: not measured, because its image needs micromamba`);
    return [];
  }
  const { open, peers } = await import(`./resets/${kind}.mjs`);
  const samples = new Samples({ type: dockerHost.filesystem.type, data: `resets of ${title}` });
  const parentPort = await start('db', kind, image);
  await rewindJson('snapshot', 'db', 'empty');
  const model = await fork('db', 'empty');
  const { Cmd } = (await inspect(model.container)).Config;
  await model.close();

  const parent = await open(atPort(model.url, parentPort));
  await parent.seed();
  await rewindJson('snapshot', 'db', 'small');
  await parent.seedLarge();
  await rewindJson('snapshot', 'db', 'large');
  await parent.end();
  await docker('stop', 'db');

  const ownUrl = atPort(model.url, await start('own', kind, image, Cmd));
  const own = await open(ownUrl);
  await own.seed();
  const others = await peers?.(ownUrl);
  const cases = { 'by hand': [own.write, () => own.byHand().then(own.check)], ...others?.cases };
  const closings = [own.end, others?.end];
  for (const [snapshot, suffix] of Object.entries({ small: '', large: ', beside 1 GB' })) {
    const db = await samples.time(`fork()${suffix}`, () => fork('db', snapshot));
    const client = await open(db.url);
    closings.push(client.end, db.close);
    const reset = (expected) => async () => {
      const { strategy, reason } = await db.reset();
      await client.check();
      // The server's own upkeep makes a reset of the files, for which no reason is given.
      if (reason || !/reload|spare|restart/.test(strategy))
        assert.match(strategy, expected, reason);
    };
    cases[`after writes${suffix}`] = [client.write, reset(/rows/)];
    cases[`after reads${suffix}`] = [client.read, reset(/none/)];
    if (client.alter) cases[`after DDL${suffix}`] = [client.alter, reset(/reload|spare|restart/)];
    if (suffix) continue;
    // What no reset can go below, and what one costs if the test has given the spare time.
    cases['the next query alone'] = [client.read, client.check];
    if (client.alter)
      cases['after DDL, the spare ready'] = [
        () => client.alter().then(() => sleep(SPARE_MS)),
        reset(/reload|spare|restart/),
      ];
  }

  for (let turn = 0; turn <= runs; turn++) {
    for (const [name, [test, cleanUp]] of Object.entries(cases)) {
      await helperIdle();
      let last;
      for (let round = 0; round < IN_A_ROW; round++) {
        await test();
        last = await (turn === 0 ? cleanUp() : samples.time(name, cleanUp));
      }
      await last?.settled;
    }
  }
  for (const close of closings) await close?.();
  return [samples];
}
