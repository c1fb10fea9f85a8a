// The container launcher's client, against answers that a real Docker cannot be made to give.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DockerClient } from '../../helper/client/launch/container/docker';
import { tempFolder } from './support.mjs';

async function clientOf(answer) {
  const folder = tempFolder();
  const socketPath = join(folder, 'socket');
  const paths = [];
  const server = createServer(({ url }, response) => {
    paths.push(url);
    answer(response, url);
  });
  await once(server.listen(socketPath), 'listening');
  const docker = new DockerClient({ host: `unix://${socketPath}`, socketPath }, {});
  onTestFinished(() => {
    docker.close();
    server.close();
  });
  return { docker, paths, list: () => docker.request((api) => api.listContainers()) };
}

test.each([
  ['1.47', ['/v1.47/containers/json', '/v1.47/containers/json']],
  [
    '1.41',
    ['/v1.47/containers/json', '/_ping', '/v1.41/containers/json', '/v1.41/containers/json'],
  ],
  [
    '1.60',
    ['/v1.47/containers/json', '/_ping', '/v1.60/containers/json', '/v1.60/containers/json'],
  ],
])(
  'with a Docker that speaks only %s, every request names a version',
  async (version, expected) => {
    const { list, paths } = await clientOf((response, url) => {
      const status = url === '/_ping' || url.startsWith(`/v${version}/`) ? 200 : 400;
      response.writeHead(status, { 'Api-Version': version }).end('[]');
    });
    expect([await list(), await list(), paths]).toEqual([[], [], expected]);
  },
);

test('an error has Docker’s own words', async () => {
  const { list } = await clientOf((response) => response.writeHead(500).end('{"message":"a - b"}'));
  await expect(list()).rejects.toMatchObject({ code: 'helperFailed', reason: 'a - b' });
});

test('a redirect is not followed', async () => {
  let reached = 0;
  const elsewhere = createServer((_, response) => response.end(String(++reached)));
  await once(elsewhere.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void elsewhere.close());
  const location = `http://127.0.0.1:${elsewhere.address().port}/`;
  const { list } = await clientOf((response) => response.writeHead(301, { location }).end());
  await expect(list()).rejects.toMatchObject({ status: 301 });
  // A request of our own, made later, is the first to arrive.
  expect(await (await fetch(location)).text()).toBe('1');
});

test('an answer that is cut off fails without waiting for the time limit', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const { list } = await clientOf((response) => response.write('[', () => response.destroy()));
  await expect(list()).rejects.toMatchObject({ code: 'dockerUnavailable' });
}, 5000);

test('the process’s own DOCKER_HOST is neither read nor lost', async () => {
  vi.stubEnv('DOCKER_HOST', 'not a URL');
  onTestFinished(() => void vi.unstubAllEnvs());
  const { list } = await clientOf((response) => response.end('[]'));
  expect([await list(), process.env.DOCKER_HOST]).toEqual([[], 'not a URL']);
});
