// Docker 20.10 never ends the stream of an exec that outlives its auto-removed container. By chance
// that is rare. Here the exec is suspended, so that it always does.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { renameSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { afterEach, expect, onTestFinished, test } from 'vitest';
import { attempt } from '../../scripts/shell.mjs';
import { inspect, startedAt, stateOf } from '../lab/containers.mjs';
import { docker } from '../lab/daemon.mjs';
import { dockerApi } from '../lab/docker-api.mjs';
import { OLDEST_DOCKER } from '../lab/docker-releases.mjs';
import { rewind } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { sessionWith } from './client.mjs';
import { HELPER, helperNames, output, slowSnapshot } from './support.mjs';

process.env.REWIND_LAUNCHER = 'container';
useDockerHost({ release: OLDEST_DOCKER });

const SOCKET = '/run/docker.sock';
const command = (...args) => rewind([...args, '--json'], { timeout: 60_000 });

let session;
afterEach(() => session?.close());

/** The process ids of the helper and its relays. */
async function helperProcesses() {
  const { Pid } = (await inspect(HELPER)).State;
  const { Processes } = await dockerApi(`/containers/${HELPER}/top?ps_args=-o%20pid`);
  return {
    helper: Pid,
    relays: Processes.flat()
      .map(Number)
      .filter((pid) => pid !== Pid),
  };
}

async function killHelperBeforeRelays() {
  const { helper, relays } = await helperProcesses();
  expect(relays).not.toEqual([]);
  // That of an earlier client may have exited since.
  await attempt('bash', ['-c', 'kill -STOP "$@"', 'kill', ...relays]);
  process.kill(helper, 'SIGKILL');
}

test('stopping the helper returns once it has gone', async () => {
  session = sessionWith();
  await session.call('list', {});
  const [relay] = (await helperProcesses()).relays;
  const { taking } = await slowSnapshot(command, 'slow');
  const stopping = session.stopHelper();
  // Answers come in order, so the request to stop has had its own.
  await session.call('status', {});
  process.kill(relay, 'SIGSTOP');
  expect((await output(taking)).name).toBe('during');
  await expect.poll(() => session.isOpen).toBe(false);
  await stopping;
  await expect.poll(helperNames).toBe('');
});

test('a command whose helper is killed starts another, which brings the container back', async () => {
  const { taking } = await slowSnapshot(command, 'halted');
  const killedAt = Date.now();
  await killHelperBeforeRelays();
  expect((await output(taking, 1)).error.message).toContain('A new one has finished or taken back');
  expect(await stateOf('halted')).toBe('running');
  expect(Date.parse(await startedAt('halted'))).toBeGreaterThan(killedAt);
});

test('an idle client notices, and its next call gets a new helper', async () => {
  session = sessionWith();
  const { pid } = await session.call('status', {});
  await killHelperBeforeRelays();
  await expect.poll(() => session.isOpen).toBe(false);
  expect((await session.call('status', {})).pid).not.toBe(pid);
});

/** Resolves when Node, in which the client runs too, has published `count` such messages. */
function published(channel, count, isWanted = () => true) {
  return new Promise((resolve) => {
    const hear = (message) => isWanted(message) && --count === 0 && resolve(message);
    subscribe(channel, hear);
    onTestFinished(() => void unsubscribe(channel, hear));
  });
}

/** It asks again only if the first answer has left it waiting. */
const askedTwice = () =>
  published('http.client.response.finish', 2, ({ request }) =>
    /\/containers\/[^/]+\/json/.test(request.path),
  );

async function failedToAsk() {
  const { socket } = await published('net.client.socket', 1);
  await new Promise((resolve) => socket.once('close', resolve));
  await setImmediate();
}

test.each([
  ['Docker says that it is paused', false, askedTwice],
  ['Docker cannot be asked', true, failedToAsk],
])('a silent helper is waited for if %s', async (_, isOutOfReach, asking) => {
  session = sessionWith();
  const { pid } = await session.call('status', {});
  await docker('pause', HELPER);
  if (isOutOfReach) renameSync(SOCKET, `${SOCKET}.away`);
  const status = session.call('status', {});
  await Promise.race([asking(), status]);
  if (isOutOfReach) renameSync(`${SOCKET}.away`, SOCKET);
  await docker('unpause', HELPER);
  expect((await status).pid).toBe(pid);
});
