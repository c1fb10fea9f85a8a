import type { TouchedContainer } from '../../protocol';

/** A sentence for each kind of interruption of the containers that a result has not named yet. */
export function describeTouched(
  // An older helper does not say.
  { touched = [] }: { touched?: TouchedContainer[] },
  named: { container: string }[],
): string[] {
  const others = touched.filter(({ name }) => !named.some(({ container }) => container === name));
  return (['paused', 'restarted'] as const).flatMap((action) => {
    const names = others.filter((each) => each.action === action).map(({ name }) => name);
    return names.length > 0 ? `Also ${action}, for using the same data: ${names.join(', ')}.` : [];
  });
}
