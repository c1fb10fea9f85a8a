import { expect, test } from 'vitest';
import { inspect } from '../lab/containers.mjs';
import { runDatabase } from '../lab/databases.mjs';
import { startPolicyPlugin } from '../lab/plugins.mjs';
import { keepsThePromise } from '../lab/promise.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { HELPER } from './support.mjs';

process.env.REWIND_LAUNCHER = 'container';
useDockerHost({
  args: ['--authorization-plugin', 'policy'],
  beforeStart: () => startPolicyPlugin('policy', /"PidMode":"host"/),
});

test('where Docker forbids its PID namespace, the helper does without', async () => {
  const db = await runDatabase('redis', 'cache', 'redis:7.0', { command: ['--save', ''] });
  expect((await keepsThePromise(db)).mode).toBe('freeze');
  const { PidMode, CapAdd } = (await inspect(HELPER)).HostConfig;
  expect([PidMode, CapAdd.filter((name) => /SYS_(ADMIN|PTRACE)/.test(name))]).toEqual(['', []]);
});
