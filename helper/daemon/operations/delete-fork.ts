import type { VerbHandler } from './context';

/** The fork's container and files are gone when this returns. */
export const deleteFork: VerbHandler<'deleteFork'> = async ({ forks }, params) => {
  const fork = forks.require(params.fork);
  const { info } = fork;
  await forks.delete(fork);
  return info;
};
