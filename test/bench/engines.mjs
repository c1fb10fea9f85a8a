// The engines that a restore restarts, each beside a plain restart.
import assert from 'node:assert';
import { docker } from '../lab/daemon.mjs';
import { KINDS, openDatabase } from '../lab/databases.mjs';
import { lacksImage } from '../lab/images/catalog.mjs';
import { freshPort } from '../lab/postgres.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { until } from '../../scripts/shell.mjs';
import { Samples } from './measure.mjs';
import { idleMemory } from './memory.mjs';
import { containerNamed } from './subject.mjs';

const SERVERS = [
  ['PostgreSQL', 'postgres', 'postgres:15'],
  ['MySQL', 'mysql', 'mysql:8.4'],
  ['MariaDB', 'mysql', 'mariadb:10.11'],
  ['MongoDB', 'mongodb', 'mongo:8.0'],
  ['Redis', 'redis', 'redis:7.0'],
];
const ROWS = 1000;

export async function benchEngines(dockerHost, { runs, slowRuns }) {
  const { type } = dockerHost.filesystem;
  await rewindJson('list');
  const helper = await connectHelper();
  const results = [];
  for (const [title, kind, image] of SERVERS) {
    if (lacksImage(image)) {
      console.log(`\n${title}: not measured, because its image needs micromamba`);
      continue;
    }
    const samples = new Samples({ type, data: `${title}, restarted` });
    const [port, name] = [freshPort(), title.toLowerCase()];
    const env = KINDS[kind].env.flatMap((pair) => ['-e', pair]);
    const published = `127.0.0.1:${port}:${KINDS[kind].port}`;
    await docker('run', '-d', '--name', name, ...env, '-p', published, image);
    const database = await openDatabase(kind, port, name, { minHeartbeatFrequencyMS: 10 });
    const writer = await database.writer();
    for (let n = 1; n <= ROWS; n++) await writer.write(n);
    await writer.end();
    const call = (verb, params) => helper.call(verb, { container: name, ...params });
    const expectRows = async () => assert.equal((await database.numbers()).length, ROWS);
    const restore = async (label) => {
      await database.wreck();
      await helperIdle();
      await samples.time(label, async () => {
        const result = await call('restore', { restart: true });
        return expectRows().then(() => result);
      });
    };
    await call('snapshot');
    for (let round = 0; round < runs; round++) {
      await restore('restore');
      await helperIdle();
      await samples.time('floor', async () => {
        await containerNamed(name).restart({ t: 60 });
        await until(name, () => expectRows().then(() => true), { everyMs: 4 });
      });
      await restore('restore, first of a server');
    }
    // The difference is what crash recovery costs, where it is not done ahead of time.
    await call('snapshot', { mode: 'stop' });
    for (let round = 0; round < slowRuns; round++) await restore('restore, --mode stop');
    await containerNamed(name).remove({ force: true });
    results.push(samples);
  }
  helper.close();
  const all = new Samples({ type, data: 'every engine' });
  all.add('idle memory, MB', await idleMemory());
  return [...results, all];
}
