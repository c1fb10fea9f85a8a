import type { Context } from '../context/context';
import type { Scope } from '../context/scope';
import { emptyTrash } from '../store/trash';

export function emptyTrashLater(context: Context): void {
  context.background.start('trash', async (job) => {
    using store = await context.openStore();
    await emptyTrash(store, job);
  });
}

/** A failure is only logged, because whatever stays in the trash is collected later. */
export async function emptyTrashNow({ context, store }: Scope): Promise<void> {
  await context.background.cancelAndWait('trash');
  await emptyTrash(store).catch((error: unknown) => context.log('The trash stays', error));
}
