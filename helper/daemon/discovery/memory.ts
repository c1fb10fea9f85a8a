import { isDeepStrictEqual } from 'node:util';
import type { Context } from '../context/context';
import type { Container } from '../docker/containers';
import { readObservation, writeObservation, type Observation } from '../store/observations';
import { ownerOf } from './owner';

export async function recallObservation(
  context: Context,
  container: Container,
): Promise<Observation | undefined> {
  using store = await context.openStore();
  return await readObservation(store, ownerOf(container).owner, container.id);
}

/** Writes the observation only if it differs from `known`, which is the stored one. */
export async function rememberObservation(
  context: Context,
  container: Container,
  known: Observation | undefined,
  seen: Omit<Observation, 'container'>,
): Promise<Observation> {
  const observation = JSON.parse(
    JSON.stringify({ ...known, ...seen, container: container.id }),
  ) as Observation;
  if (isDeepStrictEqual(observation, known)) return observation;
  using store = await context.openStore();
  await writeObservation(store, ownerOf(container).owner, observation);
  return observation;
}
