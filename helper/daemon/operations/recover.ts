import type { Context } from '../context/context';
import { recoverAll } from '../transactions/recovery';

/** Finishes or takes back every operation that a helper left unfinished when it died. */
export async function recover(context: Context): Promise<null> {
  await recoverAll(context);
  return null;
}
