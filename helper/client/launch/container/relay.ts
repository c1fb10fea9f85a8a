// Each client reaches the helper's socket through a small process of its own in the container.
import type { Duplex } from 'node:stream';
import { CONTAINED, type Greeting } from '../../../protocol/launch';
import { unlessRefused, type Engine } from './engine';
import { demultiplex, readLine } from './streams';

const GREETING_LIMIT_MS = 60_000;

/** It waits for a helper that is still starting, and ends with either side. */
const RELAY = `
  process.stdin.on('end', () => process.exit());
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
  engine: Engine,
  container: string,
): Promise<{ stream: Duplex; greeting: Greeting } | undefined> {
  const start = async (): Promise<Duplex> => {
    const { Id } = await engine.call<{ Id: string }>('POST', `/containers/${container}/exec`, {
      Cmd: ['node', '--v8-pool-size=1', '-e', RELAY, CONTAINED.socket],
      AttachStdin: true,
      AttachStdout: true,
      AttachStderr: true,
    });
    return engine.hijack(`/exec/${Id}/start`, { Detach: false, Tty: false });
  };
  const raw = await start().catch(unlessRefused);
  if (!raw) return undefined;
  const stream = demultiplex(raw, () => undefined);
  const line = await readLine(stream, GREETING_LIMIT_MS);
  // Docker reports a failed exec on the same stream.
  if (line?.startsWith('{')) return { stream, greeting: JSON.parse(line) as Greeting };
  stream.destroy();
  return undefined;
}
