// Comparing a snapshot with live data, after a write to a small table and then to the largest.
import assert from 'node:assert';
import { helperIdle, rewindJson } from '../lab/product.mjs';
import { DATASETS, loadVolume } from './datasets.mjs';
import { Samples } from './measure.mjs';
import { runSubject } from './subject.mjs';

export async function benchCompare(dockerHost, key, { slowRuns }) {
  const data = `comparing ${DATASETS[key].title}`;
  const samples = new Samples({ type: dockerHost.filesystem.type, data });
  await loadVolume(dockerHost, key, 'data');
  const db = await runSubject();
  await rewindJson('snapshot', 'db', 'seeded');
  const [large, id] = key === '25mb' ? ['t0', 'id'] : ['pgbench_accounts', 'aid'];
  for (const [label, table, sql] of [
    ['a small table changed', 'marker', "UPDATE marker SET state = 'wrecked'"],
    ['the largest changed', large, `DELETE FROM ${large} WHERE ${id} <= 990`],
  ]) {
    await db.query(sql);
    for (let round = 0; round < slowRuns; round++) {
      await helperIdle();
      const { contents, warnings } = await samples.time(label, () =>
        rewindJson('diff', 'db', 'seeded'),
      );
      const found = contents?.tables.find((each) => each.table === table);
      assert(found ?? warnings.length > 0, `The change to ${table} went unnoticed`);
      if (round === 0) console.log(`${data}, ${label}: ${JSON.stringify(found ?? warnings)}`);
    }
  }
  return [samples];
}
