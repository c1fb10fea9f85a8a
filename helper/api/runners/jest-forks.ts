import { WorkerForks, type Ticket } from './worker';

export function jestForks(): WorkerForks {
  const { rewindPools } = globalThis as { rewindPools?: string[] };
  const tickets = rewindPools?.map((variable) => process.env[variable]);
  // Without a fork, the tests would go to the developer's own database.
  if (!tickets?.every((ticket) => ticket !== undefined))
    throw new Error(
      'Rewind: Jest’s "globals" have been replaced. Pass the rest of the configuration as the second argument of rewind().',
    );
  return new WorkerForks(
    tickets.map((text) => JSON.parse(text) as Ticket),
    process.env.JEST_WORKER_ID ?? '1',
  );
}
