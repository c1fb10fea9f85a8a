import { spawn, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const ROOT = join(dirname(fileURLToPath(import.meta.url)), '..');

/** Runs a program to its end. A failure is a result, not an exception. */
export function attempt(program, args = [], { input, onSpawn, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const stdio = [input === undefined ? 'ignore' : 'pipe', 'pipe', 'pipe'];
    const child = spawn(program, args, { stdio, ...options });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr']) {
      child[name]?.setEncoding('utf8').on('data', (text) => (output[name] += text));
    }
    if (input !== undefined) child.stdin.on('error', () => {}).end(input);
    child.on('error', reject).on('close', (code, signal) => resolve({ code, signal, ...output }));
    onSpawn?.(child);
  });
}

/** Runs a program that must succeed, and gives its trimmed output. */
export async function run(program, args = [], options = {}) {
  const { code, signal, stdout, stderr } = await attempt(program, args, options);
  if (code === 0) return stdout.trim();
  throw new Error(`${program} ${args.join(' ')} ended with ${code ?? signal}\n${stderr}${stdout}`);
}

/** Runs a shell script. Pass data as `args` ($1, $2…). */
export const sh = (script, ...args) => run('bash', ['-euc', script, 'sh', ...args]);

/** Runs a program on this terminal, and exits with it if it fails. */
export function runVisibly(program, args, options = {}) {
  const { status, error } = spawnSync(program, args, { stdio: 'inherit', cwd: ROOT, ...options });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

/** Repeats `probe` until it gives something truthy without throwing. */
export async function until(what, probe, { limitMs = 90_000, everyMs = 25 } = {}) {
  let cause;
  for (const end = Date.now() + limitMs; Date.now() < end; await sleep(everyMs)) {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`Gave up waiting for ${what}`, { cause });
}

export const SEARCH_PATH = `${process.env.PATH}:/usr/local/sbin:/usr/sbin:/sbin`;

export function findProgram(name) {
  return SEARCH_PATH.split(':')
    .map((folder) => join(folder, name))
    .find(existsSync);
}
