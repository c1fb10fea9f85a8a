// One filesystem and one data set: Rewind and the baselines, in turns.
import assert from 'node:assert';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { docker } from '../lab/daemon.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import * as baselines from './baselines.mjs';
import { DATASETS, loadVolume, pgbench } from './datasets.mjs';
import { Samples } from './measure.mjs';
import { idleMemory } from './memory.mjs';
import { benchPeers } from './peers.mjs';
import { runSubject } from './subject.mjs';

const BACK_TO_BACK = 50;

export async function benchDatabase(dockerHost, key, { runs, slowRuns, native }) {
  const { type, path } = dockerHost.filesystem;
  const live = await loadVolume(dockerHost, key, 'data');
  const scratch = `${path}/scratch`;
  const original = `${path}/original`;
  const hasPeers = type === 'xfs' && ['25mb', '1gb', '10gb'].includes(key);
  if (hasPeers) await run('cp', ['-a', '--reflink=always', live, original]);
  await rewindJson('list');
  // One open connection, as the editor has.
  const helper = await connectHelper();
  const call = (verb, params) => helper.call(verb, { container: 'db', ...params });
  const rest = () => helperIdle().then(() => run('sync', ['--file-system', path]));
  const forget = async (kind) => {
    for (const each of await call('list', { all: true })) {
      if (!kind || each.kind === kind) await call('delete', { name: each.id });
    }
  };
  const isHuge = key === '10gb';
  const copies = type === 'ext4';
  const samples = new Samples({ type, data: DATASETS[key].title });
  const subject = { ...(await runSubject()), live };
  if (key === 'updated') {
    // Updating blocks that a snapshot shares is what breaks files into many extents.
    await call('snapshot', { standby: false });
    await docker(
      'exec',
      'db',
      'psql',
      '-U',
      'postgres',
      '-c',
      'ALTER DATABASE app SET synchronous_commit = off',
    );
    await pgbench('db', '-n', '-N', '-c', '2', '-t', '15000');
    await subject.admin('CHECKPOINT');
    await forget();
  }

  for (let round = 0; round < (copies && isHuge ? 1 : runs); round++) {
    await forget();
    await subject.admin('CHECKPOINT');
    await rest();
    await sleep(1100);
    await baselines.pauseAndCopy(samples, subject, scratch);
    const taken = await samples.time('snapshot', () =>
      call('snapshot', { name: 'base', standby: false }),
    );
    samples.add('frozen', taken.frozenMs);
  }
  if (key === 'files' && !copies) await cloneAlone(samples, native, subject, scratch, runs);

  const restore = async (name, restoring = () => call('restore')) => {
    await subject.wreck();
    await samples.time(name, () => subject.restored(restoring()));
  };
  // The first has no standby, and recovers from the crash image.
  await restore('restore, nothing prepared');
  for (let round = 0; round < (isHuge && copies ? slowRuns : runs); round++) {
    const ready = async () => {
      // Each holds a write that was made outside a test, and would stay for a week.
      if (copies) await helperIdle().then(() => forget('undo'));
      await rest();
    };
    await ready();
    await baselines.floor(samples, subject);
    // A restart leaves a server that Rewind has yet to ask about its settings.
    await restore('restore, first of a server');
    await ready();
    await restore('restore');
    if (isHuge && copies) continue;
    await ready();
    await restore('db-rewind restore', () => rewindJson('restore', 'db'));
  }
  await rest();
  const inTests = () => call('restore', { testRun: 'bench' });
  await call('beginTests', { testRun: 'bench' });
  if (!isHuge) {
    for (let round = 0; round < BACK_TO_BACK; round++)
      await restore('restore, back to back', inTests);
    await rest();
  }
  if (key === '1gb' && copies) {
    await refillAfterTouching(samples, dockerHost, subject, { inTests, rest });
    await restoreAnother(samples, subject, runs, { call, rest });
  }
  if (hasPeers) {
    const turns = { runs, slowRuns: { '25mb': runs, '1gb': slowRuns, '10gb': 1 }[key] };
    await benchPeers(samples, { key, original, ...turns, rest, restore });
  }
  if (type === 'xfs' && !isHuge) samples.add('idle memory, MB', await idleMemory());
  await forget();

  if (key === '1gb' && type === 'xfs') {
    await baselines.stopAndTar(samples, subject, scratch);
    await baselines.dump(samples, subject);
  }
  await subject.container.remove({ force: true });
  await docker('volume', 'rm', 'data');
  helper.close();
  return [samples];
}

/** Two snapshots that differ in a few small tables, restored in turns. */
async function restoreAnother(samples, subject, runs, { call, rest }) {
  await subject.query(`UPDATE pgbench_branches SET bbalance = 1; UPDATE pgbench_tellers SET tbalance = 1;
    INSERT INTO pgbench_history (delta) VALUES (1)`);
  await call('snapshot', { name: 'other' });
  for (let round = 0; round < runs; round++) {
    await rest();
    await subject.wreck();
    const name = round % 2 ? 'other' : 'base';
    const { fromStandby } = await samples.time('restore of another snapshot', () =>
      subject.restored(call('restore', { name })),
    );
    assert.equal(fromStandby, false);
    assert.deepEqual(await subject.column('SELECT max(bbalance) FROM pgbench_branches'), [
      round % 2,
    ]);
  }
  await rest();
}

async function cloneAlone(samples, { TreeClone }, { container, live }, scratch, runs) {
  // cp fails if autovacuum removes a file that it has listed.
  await container.pause();
  for (let round = 0; round < runs; round++) {
    await samples.time('cp -a --reflink=always', () =>
      run('cp', ['-a', '--reflink=always', live, scratch]),
    );
    await baselines.removeAndSync(scratch);
    mkdirSync(scratch);
    const [source, target] = [live, scratch].map((path) => openSync(path, 'r'));
    await samples.time('native clone', () => new TreeClone({ source, target }).finish());
    [source, target].forEach((fd) => closeSync(fd));
    await baselines.removeAndSync(scratch);
  }
  await container.unpause();
}

/** What a test left is reused once three newer points exist: from round five. */
async function refillAfterTouching(samples, dockerHost, subject, { inTests, rest }) {
  const size = Number(await sh('du -sb "$1" | cut -f1', subject.live));
  for (let round = 0; round < 6; round++) {
    const [pages] = await subject.column("SELECT pg_relation_size('pgbench_accounts')::int / 8192");
    const touched = `SELECT format('(%s,1)', n)::tid FROM generate_series(${round}, ${pages - 1}, ${Math.round((pages * 8192 * 100) / size)}) n`;
    await subject.query(`DELETE FROM pgbench_accounts WHERE ctid = ANY (ARRAY(${touched}))`);
    await subject.admin('CHECKPOINT');
    const before = await baselines.bytesWritten(dockerHost.filesystem);
    await inTests();
    await rest();
    const written = (await baselines.bytesWritten(dockerHost.filesystem)) - before;
    if (round >= 4) samples.add('refill writes, % of data', (100 * written) / size);
  }
}
