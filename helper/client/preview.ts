import type { Params, RestorePreview } from '../protocol';

/** Asks what a restore would do. `call` sends the request. */
export const dryRunRestore = (
  call: (method: 'restore', params: Params<'restore'>) => Promise<unknown>,
  params: Params<'restore'>,
): Promise<RestorePreview> =>
  call('restore', { ...params, dryRun: true }) as Promise<RestorePreview>;
