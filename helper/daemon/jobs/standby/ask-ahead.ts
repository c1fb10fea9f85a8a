import type { Context } from '../../context/context';
import type { Target } from '../../discovery/plan';
import { asReloadable } from '../../servers/reload';

/** Asks a server for its settings now. The engine keeps the answer, so the next restore need not log in. */
export function askAhead({ background }: Context, { database: examined }: Target): void {
  if (!examined.engine.reloader) return;
  background.start(`ask:${examined.container.id}`, async () => {
    const database = asReloadable(examined);
    if (typeof database !== 'string') await database.reloader.object(database, database.live);
  });
}
