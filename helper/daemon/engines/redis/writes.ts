import type { WriteCounter } from '../capabilities/writes';
import { withRedis } from './client';

type CommandInfo = [name: string, arity: number, flags: string[]] | null;

export const writes: WriteCounter = {
  count: (database) =>
    withRedis(database, async (call) => {
      const text = String(await call('INFO', 'commandstats'));
      const used = [...text.matchAll(/^cmdstat_(\S+?):calls=(\d+)/gm)];
      const names = used.map(([, name = '']) => name);
      const infos = (await call('COMMAND', 'INFO', 'ping', ...names)) as CommandInfo[];
      const count = used
        // A reset of the statistics hides earlier writes, so it counts as a write.
        .filter(
          ([, name], index) =>
            name === 'config|resetstat' || infos[index + 1]?.[2].includes('write'),
        )
        .reduce((sum, [, , calls]) => sum + Number(calls), 0);
      return { writes: count };
    }),
};
