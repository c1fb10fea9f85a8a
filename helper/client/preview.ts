import type { Params, RestorePreview, RestoreStep } from '../protocol';

/** Asks what a restore would do. `call` sends the request. */
export const dryRunRestore = (
  call: (method: 'restore', params: Params<'restore'>) => Promise<unknown>,
  params: Params<'restore'>,
): Promise<RestorePreview> =>
  call('restore', { ...params, dryRun: true }) as Promise<RestorePreview>;

/** The containers, owners or undo points that the steps of one kind act on, sorted by name. */
export function subjectsOf(steps: RestoreStep[], action: RestoreStep['action']): string[] {
  const names = steps
    .filter((step) => step.action === action)
    .map((step) =>
      'container' in step ? step.container : 'name' in step ? step.name : step.owner,
    );
  return [...new Set(names)].sort((a, b) => a.localeCompare(b));
}
