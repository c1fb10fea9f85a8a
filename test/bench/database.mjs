// One filesystem and one data set: Rewind and the baselines, in turns.
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { docker } from '../lab/daemon.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import * as baselines from './baselines.mjs';
import { DATASETS, loadVolume, pgbench } from './datasets.mjs';
import { Samples } from './measure.mjs';
import { runSubject } from './subject.mjs';

export async function benchDatabase(dockerHost, key, { runs, slowRuns, native }) {
  const { type, path } = dockerHost.filesystem;
  const live = await loadVolume(dockerHost, key, 'data');
  const scratch = `${path}/scratch`;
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
  const results = [];
  const begin = (network) =>
    results[results.push(new Samples({ type, data: DATASETS[key].title, network })) - 1];

  let subject = await runSubject('host', live);
  let samples = begin('host');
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

  const restore = async (name) => {
    await subject.wreck();
    await samples.time(name, () =>
      call('restore').then((result) => subject.expectSaved().then(() => result)),
    );
  };
  // The first has no standby, and recovers from the crash image.
  await restore('restore, nothing prepared');
  for (const network of key === '1gb' ? ['host', 'bridge'] : ['host']) {
    if (network === 'bridge') {
      await rest();
      await subject.container.stop();
      await subject.container.remove();
      [subject, samples] = [await runSubject(network, live), begin(network)];
    }
    for (let round = 0; round < (isHuge && copies ? slowRuns : runs); round++) {
      if (isHuge && copies) await helperIdle().then(() => forget('undo'));
      await rest();
      await baselines.floor(samples, subject);
      await restore('restore');
      if (!(isHuge && copies)) await restore('restore straight after');
    }
  }
  await rest();
  [samples] = results;
  if (key === '1gb' && copies)
    await refillAfterTouching(samples, dockerHost, subject, { call, rest });
  await forget();

  if (key === '1gb' || key === 'files') {
    await baselines.stopAndTar(samples, subject, scratch);
    for (let round = 0; round < (key === '1gb' ? slowRuns : 1); round++)
      await baselines.template(samples, subject);
    await baselines.dump(samples, subject);
  }
  helper.close();
  await subject.container.remove({ force: true });
  await docker('volume', 'rm', 'data');
  return results;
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

/** The first undo point is kept, and the next is reused once three newer ones exist: from round five. */
async function refillAfterTouching(samples, dockerHost, subject, { call, rest }) {
  const size = Number(await sh('du -sb "$1" | cut -f1', subject.live));
  for (let round = 0; round < 6; round++) {
    const [pages] = await subject.column("SELECT pg_relation_size('pgbench_accounts')::int / 8192");
    const touched = `SELECT format('(%s,1)', n)::tid FROM generate_series(${round}, ${pages - 1}, ${Math.round((pages * 8192 * 100) / size)}) n`;
    await subject.query(`DELETE FROM pgbench_accounts WHERE ctid = ANY (ARRAY(${touched}))`);
    await subject.admin('CHECKPOINT');
    const before = await baselines.bytesWritten(dockerHost.filesystem);
    await call('restore');
    await rest();
    const written = (await baselines.bytesWritten(dockerHost.filesystem)) - before;
    if (round >= 4) samples.add('refill writes, % of data', (100 * written) / size);
  }
}
