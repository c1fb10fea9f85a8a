import { afterAll, afterEach, beforeAll } from 'vitest';
import { removeContainers } from './docker-api.mjs';
import { startDockerHost } from './docker-host.mjs';

/** A Docker host for the enclosing tests, each of which starts with no containers of the user's. */
export function useDockerHost(options, { keepContainers = false } = {}) {
  const dockerHost = {};
  beforeAll(async () => Object.setPrototypeOf(dockerHost, await startDockerHost(options)));
  afterAll(() => dockerHost.stop?.());
  if (!keepContainers)
    afterEach(() => removeContainers(({ Labels }) => !Labels['rewind.internal']));
  return dockerHost;
}
