import { expect } from 'vitest';
import { startedAt } from '../lab/containers.mjs';
import { PASSWORD } from '../lab/postgres.mjs';
import { rewindError, rewindJson } from '../lab/product.mjs';

export const WITH_PASSWORD = { password: PASSWORD };
export const IN_MEMORY = `requirepass ${PASSWORD}\nsave ""\nprotected-mode no\n`;

export async function write(db, ...numbers) {
  const writer = await db.writer();
  for (const n of numbers) await writer.write(n);
  await writer.end();
}

/** One write for the snapshot and one for the undo point. No query is retried. */
export async function roundTrip(db) {
  await write(db, 1);
  const taken = await rewindJson('snapshot', db.name);
  await write(db, 2);
  const restored = await rewindJson('restore', db.name);
  expect(await db.numbers()).toEqual([1]);
  await rewindJson('undo', db.name);
  expect(await db.numbers()).toEqual([1, 2]);
  expect(restored.readiness).toBe('answered');
  return { ...taken, warnings: [...taken.warnings, ...restored.warnings] };
}

/** Runs a command that must be refused without a restart or a new snapshot. Gives its error. */
export async function refused(verb, name, ...more) {
  const state = async () => [
    await startedAt(name),
    (await rewindJson('list', name, '--all')).map(({ id }) => id),
  ];
  const before = await state();
  const error = await rewindError(verb, name, ...more);
  expect(await state()).toEqual(before);
  return error;
}
