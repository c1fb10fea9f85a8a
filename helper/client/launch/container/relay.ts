// Each client reaches the helper's socket through a small process of its own in the container.
import type { Duplex } from 'node:stream';
import type Dockerode from 'dockerode';
import { CONTAINED, type Greeting } from '../../../protocol/launch';
import { Stream } from '../../relay/stream';
import { ignoreRejection, type DockerClient } from './docker';
import { closeOnExit, HEARTBEAT_MS } from './heartbeat';

const GREETING_LIMIT_MS = 60_000;

/** It waits for a helper that is still starting, and ends with either side. */
const RELAY = `
  process.stdin.on('end', () => process.exit());
  setInterval(() => process.stderr.write('.'), ${HEARTBEAT_MS});
  (function dial() {
    const socket = require('net').connect(process.argv[1]);
    socket.once('error', () => socket.bytesRead || setTimeout(dial, 10));
    socket.once('connect', () => {
      socket.on('close', () => process.stdout.write('', () => process.exit()));
      process.stdin.pipe(socket).pipe(process.stdout, { end: false });
    });
  })();`;

/** Undefined when the container has gone meanwhile. */
export async function connectRelay(
  docker: DockerClient,
  container: string,
): Promise<{ stream: Duplex; greeting: Greeting } | undefined> {
  const options = {
    Cmd: ['node', '--v8-pool-size=1', '-e', RELAY, CONTAINED.socket],
    AttachStdin: true,
    AttachStdout: true,
    AttachStderr: true,
  };
  const start = async (api: Dockerode): Promise<Duplex> =>
    (await api.getContainer(container).exec(options)).start({
      hijack: true,
      Detach: false,
      Tty: false,
    });
  const stream = await docker.attach(start, 'drop').catch(ignoreRejection);
  if (!stream) return undefined;
  void closeOnExit(stream, docker, container);
  const reader = new Stream(stream);
  const timer = setTimeout(() => stream.destroy(), GREETING_LIMIT_MS);
  const line = await reader.takeLine().then(String, () => '');
  clearTimeout(timer);
  // Docker reports a failed exec on the same stream.
  if (line.startsWith('{'))
    return { stream: reader.release(), greeting: JSON.parse(line) as Greeting };
  stream.destroy();
  return undefined;
}
