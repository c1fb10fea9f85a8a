import { expect, test } from 'vitest';
import { findHelper, openContainerHelper } from '../../helper/client/launch/container/launcher';

const listing = (...entries) => ({ request: (send) => send({ listContainers: () => entries }) });

// As Docker 29.0 to 29.3 can list a container that is gone.
const nameless = { Id: 'gone', Names: null, Labels: null, State: 'dead' };
const helper = { Id: 'found', Names: ['/db-rewind-helper-0.0.0'], Labels: {}, State: 'running' };

test('an entry without names is passed over', async () => {
  expect(await findHelper(listing(nameless))).toBeUndefined();
  expect(await findHelper(listing(nameless, helper))).toEqual(helper);
});

test('a container with the helper’s name and null for labels is somebody else’s', async () => {
  const docker = listing({ ...helper, Labels: null });
  await expect(openContainerHelper(docker, { elevation: { kind: 'silent' } })).rejects.toThrow(
    'not Rewind’s',
  );
});
