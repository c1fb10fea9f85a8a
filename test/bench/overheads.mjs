// What Rewind itself costs: starting the command, and the helper's memory with many files.
import { setTimeout as sleep } from 'node:timers/promises';
import { runFiles } from '../lab/containers.mjs';
import { helperIdle, rewind, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import { Samples } from './measure.mjs';
import { megabytes } from './memory.mjs';

export async function benchOverheads(dockerHost) {
  const samples = new Samples({ type: dockerHost.filesystem.type, data: 'overheads' });
  await rewind(['helper', 'stop']);
  const box = await runFiles('box');
  await rewindJson('snapshot', 'box');
  await rewindJson('restore', 'box');
  await helperIdle();
  for (let round = 0; round < 30; round++) {
    await samples.time('node -e 0', () => run(process.execPath, ['-e', '0']));
    await samples.time('db-rewind list', () => rewindJson('list', 'box'));
  }
  for (const [from, to] of [
    [1, 13],
    [14, 130],
  ]) {
    const script =
      'cd "$1"; for d in $(seq $2 $3); do mkdir $d; for f in {1..2000}; do echo $f >$d/$f; done; done; sync -f .';
    await sh(script, await box.inside('/data'), String(from), String(to));
    await sleep(1100);
    await samples.time(`snapshot of ${(to * 2000).toLocaleString('en')} files`, () =>
      ask('snapshot', { container: 'box', standby: false }),
    );
  }
  await ask('restore', { container: 'box', standby: false });
  samples.add('peak memory, MB', megabytes((await ask('status')).pid, 'VmHWM'));
  return [samples];
}
