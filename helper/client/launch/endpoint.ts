import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { RewindError } from '../../protocol';
import { sha256 } from '../../protocol/launch';
import { attempt, readOrEmpty } from '../files';

export interface Tls {
  /** Holds ca.pem, cert.pem and key.pem, or some of them. */
  folder: string;
  verify: boolean;
}

export interface Endpoint {
  /** As `DOCKER_HOST` spells it. */
  host: string;
  /** Set when Docker is behind a Unix socket. */
  socketPath?: string;
  tls?: Tls;
}

/** Finds Docker as the docker command does: DOCKER_HOST, the context, the default socket. */
export function findEndpoint(env: NodeJS.ProcessEnv, platform = process.platform): Endpoint {
  // On Windows, Docker ignores the HOME that Git Bash and others set.
  const home = (platform === 'win32' ? env.USERPROFILE : env.HOME) || homedir();
  const config = env.DOCKER_CONFIG || join(home, '.docker');
  const { host, tls } =
    (!env.DOCKER_HOST && fromContext(env, config)) || fromVariables(env, config, platform);
  return { host, tls, socketPath: /^unix:\/\/(.+)$/.exec(host)?.[1] };
}

function fromVariables(env: NodeJS.ProcessEnv, config: string, platform: string): Endpoint {
  const usual =
    platform === 'win32' ? 'npipe:////./pipe/docker_engine' : 'unix:///var/run/docker.sock';
  const verify = Boolean(env.DOCKER_TLS_VERIFY);
  const folder = env.DOCKER_CERT_PATH || config;
  return {
    host: env.DOCKER_HOST || usual,
    tls: verify || env.DOCKER_TLS ? { folder, verify } : undefined,
  };
}

function fromContext(env: NodeJS.ProcessEnv, config: string): Endpoint | undefined {
  const settings = readJson(join(config, 'config.json')) as { currentContext?: string } | undefined;
  const name = env.DOCKER_CONTEXT || settings?.currentContext;
  if (!name || name === 'default') return undefined;
  const meta = readJson(join(config, 'contexts', 'meta', sha256(name), 'meta.json')) as
    { Endpoints?: { docker?: { Host?: string; SkipTLSVerify?: boolean } } } | undefined;
  const { Host: host, SkipTLSVerify: skip = false } = meta?.Endpoints?.docker ?? {};
  if (!host) {
    throw new RewindError(
      'dockerUnavailable',
      `The Docker context "${name}" does not exist.`,
      'Choose another with "docker context use", or set DOCKER_HOST.',
    );
  }
  const folder = join(config, 'contexts', 'tls', sha256(name), 'docker');
  return { host, tls: skip || existsSync(folder) ? { folder, verify: !skip } : undefined };
}

const readJson = (path: string): unknown => attempt((): unknown => JSON.parse(readOrEmpty(path)));
