// npm run bench [-- --fs xfs,ext4 --data 1gb,fork-1gb,engines --runs 7 --chart file.svg]
// --data takes the keys of DATASETS, ON_SIZES and OTHERS.
import { statfsSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { parseArgs } from 'node:util';
import { build } from 'esbuild';
import { startDockerHost } from '../lab/docker-host.mjs';
import { FILESYSTEMS } from '../lab/filesystem.mjs';
import { scratchFolder } from '../lab/namespace.mjs';
import { ROOT, run } from '../../scripts/shell.mjs';
import { chart } from './chart.mjs';
import { benchCompare } from './compare.mjs';
import { benchCopies } from './copies.mjs';
import { benchDatabase } from './database.mjs';
import { DATASETS } from './datasets.mjs';
import { benchEngines } from './engines.mjs';
import { benchForks, benchSpares } from './forks.mjs';
import { benchOverheads } from './overheads.mjs';
import { benchRedirect } from './redirect.mjs';
import { RESETS } from './resets.mjs';
import { benchRunner } from './runner.mjs';
import { printTargets } from './targets.mjs';

/** These take a data set, as in "fork-1gb". */
const ON_DATA = { fork: benchForks, compare: benchCompare, copies: benchCopies };
const ON_SIZES = Object.keys(ON_DATA).flatMap((name) =>
  ['25mb', '1gb', '10gb'].map((key) => `${name}-${key}`),
);
/** These run on the first filesystem alone. */
const OTHERS = {
  engines: benchEngines,
  overheads: benchOverheads,
  redirect: benchRedirect,
  ...RESETS,
  spares: benchSpares,
  vitest: benchRunner,
};

const { values: options } = parseArgs({
  options: {
    fs: { type: 'string', default: FILESYSTEMS.join() },
    data: {
      type: 'string',
      default: [...Object.keys(DATASETS), ...ON_SIZES, ...Object.keys(OTHERS)].join(),
    },
    runs: { type: 'string', default: '7' },
    chart: { type: 'string' },
  },
});
const [types, keys, runs] = [options.fs.split(','), options.data.split(','), Number(options.runs)];
const scratch = scratchFolder('bench');

async function loadNative() {
  await run('cp', ['-r', `${ROOT}/dist/native`, scratch]);
  const outfile = `${scratch}/native.cjs`;
  await build({
    entryPoints: [`${ROOT}/native/index.ts`],
    bundle: true,
    platform: 'node',
    outfile,
  });
  return createRequire(import.meta.url)(outfile);
}

function hasRoom(type, key) {
  const { bavail, bsize } = statfsSync(scratch);
  // The cached original and the live data, and without reflinks three more copies.
  const needed = (DATASETS[key]?.gigabytes ?? 1) * (type === 'ext4' ? 5 : 2) + 2;
  if (bavail * bsize > needed * 1e9) return true;
  console.log(`\n${type}, ${key}: not measured, because it needs ${needed} GB of disk`);
  return false;
}

const settings = { runs, slowRuns: Math.min(runs, 3), native: await loadNative() };
const results = [];
for (const part of keys) {
  const [key, prefix] = part.split('-').reverse();
  for (const type of key in DATASETS ? types : types.slice(0, 1)) {
    if (!hasRoom(prefix === 'copies' ? 'ext4' : type, key)) continue;
    const dockerHost = await startDockerHost({ type, size: key === '10gb' ? '56G' : '24G' });
    const measured = await (OTHERS[key]?.(dockerHost, settings) ??
      (ON_DATA[prefix] ?? benchDatabase)(dockerHost, key, settings));
    for (const samples of measured) samples.print();
    results.push(...measured);
    await dockerHost.stop();
  }
}
console.log('\nTimes are medians in milliseconds, with the range and the number of runs.');
printTargets(results);
if (options.chart)
  writeFileSync(options.chart, chart(results.find(({ values }) => values.pg_restore)));
