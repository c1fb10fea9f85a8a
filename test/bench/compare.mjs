// Comparing a snapshot with live data, after a write to a small table and then to the largest.
import assert from 'node:assert';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { DATASETS, loadVolume } from './datasets.mjs';
import { Samples } from './measure.mjs';
import { runSubject } from './subject.mjs';

export async function benchCompare(dockerHost, key, { slowRuns }) {
  const { type } = dockerHost.filesystem;
  const samples = new Samples({ type, data: `comparing ${DATASETS[key].title}` });
  // Without reflinks, this much data is not forked.
  const filesOnly = type === 'ext4' && key === '10gb';
  await loadVolume(dockerHost, key, 'data');
  const db = await runSubject();
  await rewindJson('snapshot', 'db', 'seeded');
  const [large, id] = key === '25mb' ? ['t0', 'id'] : ['pgbench_accounts', 'aid'];
  for (const [label, table, write] of [
    ['a small table changed', 'marker', db.wreck],
    ['the largest changed', large, () => db.query(`DELETE FROM ${large} WHERE ${id} <= 990`)],
  ]) {
    await write();
    // Counting its rows can take more than the default limit, which leaves the table unknown.
    const limit = key === '10gb' && table === large ? ['--timeout', '120'] : [];
    for (let round = 0; round < slowRuns; round++) {
      await helperIdle();
      const { contents, warnings } = await samples.time(label, () =>
        rewindJson('diff', 'db', 'seeded', ...limit),
      );
      const found = contents?.tables.find((each) => each.table === table);
      if (filesOnly) assert.match(warnings.join(), /Only files were compared/);
      else assert(found?.rowsChanged, `${table}: ${JSON.stringify(found ?? warnings)}`);
    }
  }
  return [samples];
}
