// The helper, against answers that a real Docker cannot be made to give.
import { expect, test } from 'vitest';
import { findAttached } from '../../helper/daemon/discovery/attached-containers';
import { listContainers } from '../../helper/daemon/docker/containers';
import { listThrowaways } from '../../helper/daemon/docker/throwaway';
import { RewindError } from '../../helper/protocol';
import { container, volume } from './support.mjs';

test('a container that Docker 29 lists without names is passed over', async () => {
  const entries = [
    { Id: 'gone', Names: null, Labels: null, Mounts: null, State: 'dead' },
    { Id: 'here', Names: ['/db'], Labels: {}, Mounts: [], State: 'running' },
  ];
  const docker = { request: async () => entries };
  expect((await listContainers(docker)).map(({ name }) => name)).toEqual(['db']);
  expect((await listThrowaways(docker)).map((each) => each.container)).toEqual(['here']);
});

test('one that cannot be inspected matters only while it runs on the same data', async () => {
  const broken = new RewindError('dockerFailed', 'Docker could not inspect a container.', '');
  const context = { docker: { request: () => Promise.reject(broken) } };
  const attachedWith = (state, name) => {
    const odd = container({ name: 'odd', state, mounts: [{ ...volume('/data'), volume: name }] });
    return findAttached(context, [odd], [{ volume: 'data', hostPath: '/volumes/data/_data' }]);
  };
  expect(await attachedWith('running', 'other')).toEqual([]);
  expect(await attachedWith('stopped', 'data')).toEqual([]);
  await expect(attachedWith('running', 'data')).rejects.toThrow('odd is running on the same data');
});
