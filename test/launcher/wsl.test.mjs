// A stand-in for the proxy that Rancher Desktop puts in a WSL distribution, before the lab's Docker.
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { buffer, json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../lab/namespace.mjs';
import { rewind } from '../lab/product.mjs';
import { useDockerHost } from '../lab/suite.mjs';
import { helperNames, launcherIn, output } from './support.mjs';

const DOCKER = '/run/docker.sock';
const dockerHost = useDockerHost();

/** Gives the command, as run behind the proxy. `lookUp` finds a mount's source in the distribution. */
async function behindProxy(lookUp) {
  const server = createServer(async (asked, response) => {
    const { url: path, method } = asked;
    let body = await buffer(asked);
    if (path.includes('/containers/create')) {
      const options = JSON.parse(body);
      for (const mount of options.HostConfig.Mounts) mount.Source = lookUp(mount.Source);
      body = JSON.stringify(options);
    }
    const headers = { 'content-type': asked.headers['content-type'] ?? 'text/plain' };
    const sent = request({ socketPath: DOCKER, path, method, headers }).end(body);
    const [answer] = await once(sent, 'response');
    if (!/\/info\b/.test(path)) return answer.pipe(response.writeHead(answer.statusCode));
    const OperatingSystem = 'Rancher Desktop WSL Distribution';
    response.end(JSON.stringify({ ...(await json(answer)), OperatingSystem }));
  });
  server.on('upgrade', ({ method, url, headers }, client, rest) => {
    const docker = connect(DOCKER);
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    docker.write(`${method} ${url} HTTP/1.1\r\n${lines.join('')}\r\n`);
    docker.write(rest);
    client.on('error', () => docker.destroy()).pipe(docker);
    docker.on('error', () => client.destroy()).pipe(client);
  });
  const socket = `${scratchFolder('proxy')}/docker.sock`;
  await once(server.listen(socket), 'listening');
  onTestFinished(() => void server.close());
  const env = { ...process.env, DOCKER_HOST: `unix://${socket}` };
  return (...args) => rewind([...args, '--json'], { env });
}

const isSocket = (source) => source.endsWith('.sock');

test.each([
  ['another folder for the data root', (source) => isSocket(source), 'not on this machine'],
  ['a folder for the socket', (source) => source === dockerHost.dataRoot, 'docker.sock'],
])('when it mounts %s, the error names WSL and the way out', async (_, isKept, ending) => {
  const command = await behindProxy((source) => {
    if (!isKept(source)) return scratchFolder('distribution');
    return isSocket(source) ? DOCKER : source;
  });
  expect((await output(command('list'), 1)).error).toMatchObject({
    code: 'unsupportedSetup',
    message: expect.stringMatching(`from inside WSL: Rancher Desktop .*${ending}`),
    hint: expect.stringContaining('Run Rewind from Windows'),
  });
  expect(await helperNames()).toBe('');
});

test('when it leaves the mounts alone, the helper starts', async () => {
  const command = await behindProxy((source) => (isSocket(source) ? DOCKER : source));
  expect(launcherIn(await output(command('doctor')))).toBe(
    'container, because Rancher Desktop keeps its data in its own WSL distribution.',
  );
  expect((await output(command('helper', 'stop'))).stopped).toBe(true);
});
