import type { Context } from '../../context/context';
import type { Target } from '../../discovery/plan';
import { asHaltable } from '../../lifecycle/in-place';

/** An engine keeps what a server has told it of its settings, so the next restore need not log in. */
export function askAhead({ background }: Context, { database: examined }: Target): void {
  if (!examined.engine.reloader) return;
  background.start(`ask:${examined.container.id}`, async () => {
    const database = asHaltable(examined);
    if (typeof database !== 'string') await database.reloader.object(database, database.live);
  });
}
