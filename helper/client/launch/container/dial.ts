// Opens the connections on which dockerode speaks, for each scheme that DOCKER_HOST may have.
// dockerode's own SSH ignores ~/.ssh/config and known_hosts, and in VS Code its TCP requests would
// be sent through the editor's proxy.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { RewindError } from '../../../protocol';
import type { Endpoint, Tls } from '../endpoint';

const CONNECT_LIMIT_MS = 30_000;

export type Address =
  | { kind: 'socket'; path: string }
  | { kind: 'tcp'; host: string; port: number; tls?: Tls }
  | { kind: 'ssh'; args: string[] };

export function addressOf({ host, socketPath, tls }: Endpoint): Address {
  const path = socketPath ?? /^npipe:\/\/(.+)$/.exec(host)?.[1]?.replaceAll('/', '\\');
  if (path !== undefined) return { kind: 'socket', path };
  const spelled = host.includes('://') ? host : `tcp://${host}`;
  const url = URL.canParse(spelled) ? new URL(spelled) : undefined;
  const name = url?.hostname.replace(/^\[(.*)\]$/, '$1');
  if (name && url?.protocol === 'tcp:') {
    return { kind: 'tcp', host: name, port: Number(url.port || (tls ? 2376 : 2375)), tls };
  }
  // The socket's path is read by a shell on the other side.
  if (name && url?.protocol === 'ssh:' && !url.password && /^[\w./-]*$/.test(url.pathname)) {
    const user = url.username.replaceAll('%40', '@');
    const args = [
      ...(user ? ['-l', user] : []),
      ...(url.port ? ['-p', url.port] : []),
      ...['-T', '-o', 'ConnectTimeout=30', '--', name, 'docker'],
      ...(url.pathname.length > 1 ? ['--host', `unix://${url.pathname}`] : []),
    ];
    return { kind: 'ssh', args: [...args, 'system', 'dial-stdio'] };
  }
  throw new RewindError(
    'dockerUnavailable',
    `"${host.replace(/:[^:/@]*@/, ':***@')}" is not an address of a Docker engine.`,
    'Set DOCKER_HOST to unix:///path, npipe:////./pipe/name, tcp://host:port or ssh://user@host.',
  );
}

export async function dial(address: Address, env: NodeJS.ProcessEnv): Promise<Duplex> {
  if (address.kind === 'ssh') return dialSsh(address.args, env);
  if (address.kind === 'socket') return connected(connect(address.path), 'connect');
  const { host, port, tls } = address;
  // An editor's connection is silent for hours, which routers take for dead.
  if (!tls) return connected(connect({ host, port, noDelay: true, keepAlive: true }), 'connect');
  const [ca, cert, key] = ['ca', 'cert', 'key']
    .map((name) => join(tls.folder, `${name}.pem`))
    .map((path) => (existsSync(path) ? readFileSync(path) : undefined));
  const { connect: connectTls } = await import('node:tls');
  const socket = connectTls({ host, port, ca, cert, key, rejectUnauthorized: tls.verify });
  return connected(socket.setNoDelay().setKeepAlive(true), 'secureConnect');
}

async function connected(socket: Duplex, event: string): Promise<Duplex> {
  try {
    await once(socket, event, { signal: AbortSignal.timeout(CONNECT_LIMIT_MS) });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** As the docker command does it, so that the user's SSH settings, keys and agent apply. */
function dialSsh(args: string[], env: NodeJS.ProcessEnv): Duplex {
  const ssh = spawn('ssh', args, { env, windowsHide: true });
  const stream = new Duplex({
    read: () => ssh.stdout.resume(),
    write: (chunk: Buffer, _, done) => ssh.stdin.write(chunk, () => done()),
    destroy(error, done) {
      ssh.kill();
      for (const pipe of [ssh.stdin, ssh.stdout, ssh.stderr]) pipe.destroy();
      done(error);
    },
  });
  let complaint = '';
  ssh.stderr.on('data', (text: Buffer) => (complaint = (complaint + String(text)).slice(-500)));
  ssh.stdout.on('data', (chunk: Buffer) => stream.push(chunk) || ssh.stdout.pause());
  // How ssh ended says more than a broken pipe does.
  ssh.stdin.on('error', () => undefined);
  ssh.on('error', () => stream.destroy(new Error('the ssh command cannot be run')));
  ssh.on('close', (code) => {
    if (code) stream.destroy(new Error(complaint.trim() || `ssh ended with ${code}`));
    else stream.push(null);
  });
  // What an HTTP agent calls on a socket that it keeps for the next request.
  const same = (): Duplex => stream;
  return Object.assign(stream, { ref: same, unref: same, setKeepAlive: same, setTimeout: same });
}
