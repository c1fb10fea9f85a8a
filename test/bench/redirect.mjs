// What being safe costs a run: the redirect in each worker, and the check of an unchanged parent.
import assert from 'node:assert';
import { makeProject } from '../api/project.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { connectHelper } from '../lab/rpc.mjs';
import { ROOT } from '../../scripts/shell.mjs';
import { loadVolume } from './datasets.mjs';
import { Samples } from './measure.mjs';
import { runSubject } from './subject.mjs';

// Under `run --fork`. Both kinds of worker start and exit, and one also does all that Jest's runner
// does before a file, with a fork that is running already.
const WORKERS = `
  const { execFileSync } = require('child_process');
  const plain = { PATH: process.env.PATH };
  const worker = \`require('${ROOT}/dist/jest-runner.js');
    process[Symbol.for('db-rewind.jest')]({ pools: ['TICKET'] }, process.env)\`;
  const TICKET = JSON.stringify({ address: JSON.parse(process.argv[1]).REWIND_FORKS, cwd: '.', reset: 'test' });
  const time = (script, env) => {
    const began = performance.now();
    execFileSync(process.execPath, ['-e', script], { env });
    return performance.now() - began;
  };
  const env = { ...JSON.parse(process.argv[1]), TICKET };
  time(worker, env);
  console.log(JSON.stringify(Array.from({ length: 30 }, () => [time('0', plain), time(worker, env)])));`;
// The timing program itself must not be redirected, or it would redirect the plain workers too.
const START = `exec env -i "$0" -e "$1" "$("$0" -p 'JSON.stringify(process.env)')"`;

export async function benchRedirect(dockerHost, { runs }) {
  const samples = new Samples({ type: dockerHost.filesystem.type, data: 'redirect' });
  await loadVolume(dockerHost, '25mb', 'data');
  await runSubject();
  await rewindJson('snapshot', 'db', 'seeded');
  const helper = await connectHelper();
  const check = async () => {
    await helper.call('parents', { container: 'db' });
    const { run, stamp, checkpoint } = await helper.call('checkpoint', { container: 'db' });
    assert.equal((await helper.call('endRun', { container: 'db', run, stamp })).written, false);
    return checkpoint;
  };
  await samples.time('checkpoint', check);
  await helperIdle();
  for (let round = 0; round < 3 * runs; round++)
    assert.equal((await samples.time('check of an unchanged parent', check)).isNew, false);
  helper.close();

  const inProject = makeProject({ '.env': 'DB_HOST=localhost\nDB_PORT=5432\n' });
  const onFork = ['node', 'node_modules/.bin/db-rewind', 'run', 'db', 'seeded', '--fork', '--'];
  const { stdout, stderr } = await inProject([
    ...onFork,
    'sh',
    '-c',
    START,
    process.execPath,
    WORKERS,
  ]);
  assert(stdout, stderr);
  for (const [plain, redirected] of JSON.parse(stdout)) {
    samples.add('a plain worker', plain);
    samples.add('a redirected worker', redirected);
  }
  return [samples];
}
