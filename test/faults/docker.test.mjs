// Docker, or someone using it, gets in the way of an operation.
import { beforeEach, expect, test } from 'vitest';
import { inspect, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { rewindError, rewindJson } from '../lab/product.mjs';
import { until } from '../../scripts/shell.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import {
  expectNoLeftovers,
  holdingAt,
  runPair,
  settled,
  storedValues,
  valueOf,
} from './harness.mjs';

const dockerHost = useDockerHost();
const HEALTH_CHECK = ['--health-cmd', 'test ! -e /a/sick || sleep 600'];
let count = 0;
let name, pair;

beforeEach(async () => {
  pair = await runPair((name = `box${++count}`), HEALTH_CHECK);
  await pair.write('saved');
  await rewindJson('snapshot', name, 'base');
  await pair.write('live');
  await settled();
});

const failing = (verb) => () => rewindError(verb, name);
const names = () => storedValues(dockerHost, name).map((each) => each.name);

test.each([
  ['removed', () => docker('rm', '-f', name)],
  ['stopped', () => docker('kill', name)],
  ['restarted', () => docker('restart', name)],
])('a container %s during a snapshot gives no snapshot', async (how, disturb) => {
  expect(await holdingAt('clone live', failing('snapshot'), disturb)).toMatchObject({
    code: 'containerChanged',
    message: expect.stringContaining(how),
  });
  expect(names()).toEqual(['base']);
  if (how !== 'removed') expect(await stateOf(name)).toBe(how === 'stopped' ? 'exited' : 'running');
  expectNoLeftovers(dockerHost);
});

test('a writer that starts, or is unpaused, during a snapshot gives no snapshot', async () => {
  const resume = async () => process.kill((await inspect(name)).State.Pid, 'SIGCONT');
  expect((await holdingAt('clone last', failing('snapshot'), resume)).code).toBe(
    'containerChanged',
  );
  // Without a health check, it is Docker that pauses it.
  await runPair('unchecked');
  const taking = () => rewindError('snapshot', 'unchecked');
  expect((await holdingAt('clone last', taking, () => docker('unpause', 'unchecked'))).code).toBe(
    'containerChanged',
  );
  const intruder = () =>
    docker('run', '-d', '--network=none', '-v', `${name}-a:/a`, 'debian:bookworm', 'sleep', 'inf');
  expect((await holdingAt('clone last', failing('snapshot'), intruder)).code).toBe(
    'containerChanged',
  );
  expect([names(), await valueOf(pair)]).toEqual([['base'], 'live']);
});

test('a container recreated during a restore ends on the old data', async () => {
  const recreate = () => docker('rm', '-f', name).then(() => runPair(name));
  expect((await holdingAt('exchange data', failing('restore'), recreate)).message).toContain(
    'previous data is back',
  );
  expect(await valueOf(pair)).toBe('live');
  await settled();
  expectNoLeftovers(dockerHost);
});

test('a container that joins during a restore is moved to the new data too', async () => {
  let joiner;
  const join = async () =>
    (joiner = await runPair('joiner', ['-v', `${name}-b:/shared`], ['/own']));
  await holdingAt('exchange data', () => rewindJson('restore', name), join);
  expect([await valueOf(pair), await joiner.box.read('/shared/value')]).toEqual(['saved', 'saved']);
});

test('when the volumes are removed during a restore, the old data is still an undo point', async () => {
  const remove = () =>
    docker('rm', '-f', name).then(() => docker('volume', 'rm', `${name}-a`, `${name}-b`));
  await holdingAt({ match: 'exchange data', skip: 1 }, failing('restore'), remove);
  expect(storedValues(dockerHost, name)[0]).toMatchObject({ kind: 'undo', value: 'live' });
});

test('a database whose check never even returns is rolled back when the time is up', async () => {
  await pair.box.write('', '/a/sick');
  await rewindJson('snapshot', name, 'sick');
  await docker('exec', name, 'rm', '/a/sick');
  await pair.write('healthy');
  expect((await rewindError('restore', name, 'sick', '--timeout', '1')).code).toBe(
    'databaseNotReady',
  );
  expect(await valueOf(pair)).toBe('healthy');
  // It was running all that time, and may have taken writes.
  expect(storedValues(dockerHost, name)[0]).toMatchObject({ kind: 'automatic', value: 'live' });
});

test('Docker going away mid-restore: the helper finishes when it is back, unasked', async () => {
  const error = await holdingAt('exchange data', failing('restore'), () =>
    dockerHost.daemon.stop(),
  );
  expect(error.code).toBe('dockerUnavailable');
  await dockerHost.startDaemon();
  await until('recovery', async () => (await stateOf(name)) === 'running');
  await settled();
  expect(await valueOf(pair)).toBe('saved');
  expect(storedValues(dockerHost, name)[0]).toMatchObject({ kind: 'undo', value: 'live' });
});

test('Docker hanging mid-snapshot: the wait ends, and the container thaws when Docker does', async () => {
  const hang = () => process.kill(dockerHost.daemon.pid, 'SIGSTOP');
  const error = await holdingAt('clone last', failing('snapshot'), hang).finally(() =>
    process.kill(dockerHost.daemon.pid, 'SIGCONT'),
  );
  expect(error).toMatchObject({
    code: 'dockerUnavailable',
    message: expect.stringMatching(/within \d+ seconds/),
  });
  await until('the thaw', async () => (await stateOf(name)) === 'running');
  await settled();
  expect(names()).toEqual(['base']);
  expectNoLeftovers(dockerHost);
});
