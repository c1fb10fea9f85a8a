// Export and import against GNU tar: node test/lab/launch.mjs test/storage/bench.mjs [scale] [runs]
// The data is a pgbench database. Scale 30 is about 1 GB with its WAL.
import * as fs from 'node:fs';
import { docker } from '../lab/daemon.mjs';
import { startDockerHost } from '../lab/docker-host.mjs';
import { runPostgres } from '../lab/postgres.mjs';
import { CLI, helperIdle, rewindJson } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';
import { attempt, sh } from '../../scripts/shell.mjs';
import { treeOf } from './support.mjs';

const [scale = 30, runs = 3] = process.argv.slice(2).map(Number);
process.env.REWIND_STANDBY = 'off';
const dockerHost = await startDockerHost({ type: 'xfs', size: '32G' });
const folder = `${dockerHost.filesystem.path}/bench`;
fs.mkdirSync(folder);

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const megabytes = (bytes) => `${Math.round(bytes / 1e6)} MB`;

function peakMemory(pid) {
  try {
    return 1024 * /VmHWM:\s*(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1];
  } catch {
    return 0;
  }
}

async function seconds(work) {
  await sh('sync -f "$1"', folder);
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** With a new helper, so that its peak memory is this command's. */
async function command(...args) {
  await rewindJson('helper', 'stop');
  await rewindJson('list');
  await helperIdle();
  let [client, sampler] = [0];
  const onSpawn = ({ pid }) =>
    (sampler = setInterval(() => (client = Math.max(client, peakMemory(pid))), 50));
  const time = await seconds(async () => {
    const { code, stderr } = await attempt(process.execPath, [CLI, ...args], { onSpawn });
    clearInterval(sampler);
    if (code !== 0) throw new Error(stderr);
  });
  return { time, client, helper: peakMemory((await ask('status')).pid) };
}

async function measure(name) {
  const [saved] = (await rewindJson('snapshot', 'db', name, '--mode', 'stop')).snapshots;
  await rewindJson('verify', 'db', name, '--record');
  const [own, plain, out] = ['own', 'plain', 'out'].map((each) => `${folder}/${each}`);
  const taken = { czf: [], xzf: [], export: [], import: [], 'import of tar’s archive': [] };
  const imported = async (file) => {
    const result = await command('import', 'db', file, 'imported');
    await rewindJson('delete', 'db', 'imported');
    return result;
  };
  for (let run = 0; run < runs; run++) {
    taken.czf.push(
      await seconds(() => sh('tar -czf "$1" -C "$2" .', plain, treeOf(dockerHost, saved))),
    );
    taken.export.push(await command('export', 'db', name, own, '--force'));
    fs.mkdirSync(out);
    taken.xzf.push(await seconds(() => sh('tar -xzf "$1" -C "$2"; sync -f "$2"', plain, out)));
    fs.rmSync(out, { recursive: true });
    taken.import.push(await imported(own));
    taken['import of tar’s archive'].push(await imported(plain));
  }
  const { czf, xzf, ...ours } = taken;
  const sizes = [own, plain].map((file) => megabytes(fs.statSync(file).size));
  console.log(
    `\n${megabytes(saved.bytes)} in ${saved.files} files: ${sizes.join(', and by tar ')}`,
  );
  const peaks = {};
  for (const [what, results] of Object.entries(ours)) {
    const [tar, limit] = what === 'export' ? [median(czf), 1] : [median(xzf), 1.1];
    const [time, helper, client] = ['time', 'helper', 'client'].map((field) =>
      median(results.map((result) => result[field])),
    );
    peaks[what] = helper + client;
    console.log(
      `${what}: ${time.toFixed(2)} s, tar ${tar.toFixed(2)} s, ${(time / tar).toFixed(2)}× ` +
        `(target ${limit}×: ${time / tar <= limit ? 'met' : 'MISSED'}); ` +
        `peak memory: helper ${megabytes(helper)}, client ${megabytes(client)}`,
    );
  }
  return peaks;
}

try {
  const db = await runPostgres('db');
  const peaks = [];
  for (const size of [Math.ceil(scale / 3), scale]) {
    await docker('exec', '-u', 'postgres', 'db', 'pgbench', '-iq', '-s', String(size));
    await db.query('CHECKPOINT');
    peaks.push(await measure(`scale-${size}`));
  }
  console.log();
  for (const [what, small] of Object.entries(peaks[0]))
    console.log(`${what}: ${(peaks[1][what] / small).toFixed(2)}× the memory for the larger data`);
} finally {
  await dockerHost.stop();
}
