import { afterAll, afterEach, beforeAll } from 'vitest';
import { docker } from './daemon.mjs';
import { startEngine } from './docker-host.mjs';
import { attempt } from '../../scripts/shell.mjs';

/** An engine for the enclosing tests, each of which starts with no containers of the user's. */
export function useEngine(options, { keepContainers = false } = {}) {
  const engine = {};
  beforeAll(async () => Object.setPrototypeOf(engine, await startEngine(options)));
  afterAll(() => engine.stop?.());
  afterEach(async () => {
    const rows = keepContainers
      ? ''
      : await docker('ps', '-a', '--format', '{{.ID}} {{.Label "rewind.internal"}}');
    const ids = rows
      .split('\n')
      .map((row) => row.trim())
      .filter((row) => /^\w+$/.test(row));
    if (ids.length > 0) await attempt('docker', ['rm', '-fv', ...ids]);
  });
  return engine;
}
