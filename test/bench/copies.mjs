// What follows the first copy on ext4, beside the same with reflinks. Each filesystem has a Docker
// of its own, and the two take turns, so every turn also begins with a new helper.
import { setTimeout as sleep } from 'node:timers/promises';
import { docker } from '../lab/daemon.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { run } from '../../scripts/shell.mjs';
import { DATASETS, loadVolume } from './datasets.mjs';
import { Samples } from './measure.mjs';
import { runSubject, subjectAt } from './subject.mjs';

const IN_A_TURN = 3;

export async function benchCopies(given, key, { slowRuns }) {
  const samples = new Samples({ type: 'ext4', data: `copies of ${DATASETS[key].title}` });
  await seed(given, key);
  const type = given.filesystem.type === 'ext4' ? 'xfs' : 'ext4';
  const other = await startDockerHost({ type, size: key === '10gb' ? '56G' : '24G' });
  await seed(other, key);
  for (let turn = 0; turn < slowRuns; turn++)
    for (const dockerHost of [given, other]) await takeTurn(samples, dockerHost, key);
  await other.startDaemon();
  await other.stop();
  await given.startDaemon();
  return [samples];
}

async function seed(dockerHost, key) {
  await loadVolume(dockerHost, key, 'data');
  await runSubject();
  await rewindJson('list');
  const helper = await connectHelper();
  await helper.call('snapshot', { container: 'db', name: 'seeded', standby: false });
  if (key !== '10gb') await testOnFork(helper, (making) => making());
  await endTurn(dockerHost, helper);
}

async function endTurn(dockerHost, helper) {
  helper.close();
  await rewindJson('helper', 'stop');
  await docker('stop', '-t', '60', 'db');
  await dockerHost.daemon.stop();
}

async function testOnFork(helper, time) {
  const { id, port } = await time(async () => {
    const fork = await helper.call('createFork', { container: 'db', snapshot: 'seeded' });
    await subjectAt(fork.port).expectSaved();
    return fork;
  });
  await subjectAt(port).wreck();
  await helper.call('deleteFork', { fork: id });
}

async function takeTurn(samples, dockerHost, key) {
  const { type, path } = dockerHost.filesystem;
  await dockerHost.startDaemon();
  await docker('start', 'db');
  const subject = subjectAt(5432);
  await subject.ready();
  await rewindJson('list');
  const helper = await connectHelper();
  const nameOf = (what) => (type === 'ext4' ? what : `${what}, reflinks`);
  const rest = async () => {
    await helperIdle();
    await run('sync', ['--file-system', path]);
    // A file's times prove nothing for a second after it has changed.
    await sleep(1100);
  };
  const snapshot = async (what) => {
    await rest();
    await subject.wreck();
    const { frozenMs } = await samples.time(nameOf(what), () =>
      helper.call('snapshot', { container: 'db', standby: false }),
    );
    samples.add(nameOf('frozen later'), frozenMs);
  };
  await snapshot('a new helper’s snapshot');
  for (let round = 0; round < IN_A_TURN; round++) await snapshot('later snapshot');
  for (let round = 0; round < (key === '10gb' ? 0 : IN_A_TURN); round++) {
    await rest();
    await testOnFork(helper, (making) => samples.time(nameOf('fork in a later run'), making));
  }
  await endTurn(dockerHost, helper);
}
