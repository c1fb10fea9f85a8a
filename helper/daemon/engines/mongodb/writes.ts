import type { WriteCounter } from '../capabilities/writes';
import { withMongo } from './client';

type Totals<Entry> = Partial<Record<string, Entry>>;

interface ServerStatus {
  metrics: { commands: Totals<{ total?: unknown }> };
  transactions?: { currentOpen?: unknown };
}

/** The server writes to collections of its own all the time. */
const OWN = /^(admin\.(system\.|\$)|config\.|local\.)/;
/** These commands add nothing to a collection's counts, or remove the counts altogether. */
const COMMANDS = [
  ...['drop', 'dropDatabase', 'dropIndexes', 'renameCollection', 'collMod'],
  ...['createUser', 'updateUser', 'dropUser', 'createRole', 'updateRole', 'dropRole'],
];

export const writes: WriteCounter = {
  count: (database) =>
    withMongo(database, async (run) => {
      const { totals } = await run<{ totals: Totals<{ writeLock?: { count?: unknown } }> }>({
        top: 1,
      });
      const { metrics, transactions } = await run<ServerStatus>({ serverStatus: 1 });
      const byCollection = Object.entries(totals)
        .filter(([name]) => !OWN.test(name))
        .map(([, each]) => Number(each?.writeLock?.count ?? 0));
      // A drop must not cancel out the counts that it removes.
      const byCommand = COMMANDS.map(
        (name) => Number(metrics.commands[name]?.total ?? 0) * 2 ** 32,
      );
      return {
        writes: [...byCollection, ...byCommand].reduce((sum, each) => sum + each, 0),
        isOpen: Number(transactions?.currentOpen) > 0,
      };
    }),

  // The server writes diagnostics every second, so only the journal's time shows real writes.
  async activity({ files, dataPath }) {
    const folder = `${dataPath}/journal`;
    const logs = (await files.list(folder)).filter(({ name }) => name.startsWith('WiredTigerLog.'));
    const stats = await Promise.all(logs.map(({ name }) => files.stat(`${folder}/${name}`)));
    return logs.length > 0 ? Math.max(...stats.map((each) => each?.modifiedAt ?? 0)) : undefined;
  },
};
