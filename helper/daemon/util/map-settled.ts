/**
 * Like `Promise.all(items.map(work))`, but it waits for every item before it rejects, so that no
 * work is still running when the caller handles the error.
 */
export async function mapSettled<T, R>(items: T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const outcomes = await Promise.allSettled(items.map(work));
  return outcomes.map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  });
}

/** As `mapSettled`, for work of different kinds that has already begun. */
export async function allSettled<T extends unknown[]>(
  work: [...T],
): Promise<{ [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
