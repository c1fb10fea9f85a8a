import type { RestoreResult, TouchedContainer } from '../../protocol';

/** A sentence for each kind of interruption of the containers that a result has not named yet. */
export function describeTouched(
  { touched }: { touched: TouchedContainer[] },
  named: { container: string }[],
): string[] {
  const sentences = new Map<string, string[]>();
  for (const action of ['paused', 'reloaded', 'restarted']) {
    for (const { name, networkOf } of touched.filter((each) => each.action === action)) {
      if (!networkOf && named.some(({ container }) => container === name)) continue;
      const cause = networkOf ? `sharing the network of ${networkOf}` : 'using the same data';
      const opening = `Also ${action}, for ${cause}`;
      sentences.set(opening, [...(sentences.get(opening) ?? []), name]);
    }
  }
  return [...sentences].map(([opening, names]) => `${opening}: ${names.join(', ')}.`);
}

/** Why a container was restarted is news only where that is not what always happens. */
export const describeRestarts = (result: RestoreResult): string[] => [
  ...(result.fellBack && result.restartReason ? [result.restartReason] : []),
  ...describeTouched(result, result.undoPoints),
];
