import { expect, test } from 'vitest';
import { attempt } from '../../scripts/shell.mjs';

test('the demo of "npm start" brings a dropped table back on Docker 28', async () => {
  const { code, stdout, stderr } = await attempt(process.execPath, ['scripts/demo.mjs']);
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toMatch(/^Docker 28\.\S+, Compose \d/);
  expect(stdout).toMatch(/"pets" does not exist[^]*Restored \S+ to "seeded"[^]*eel/);
});
