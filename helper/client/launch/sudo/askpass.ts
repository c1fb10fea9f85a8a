// sudo -A runs askpass.sh, which runs askpass-main.ts, which asks this process over a socket.
// So the password passes through one socket and one pipe, and is never stored.
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Resolves to undefined when the user cancels. `again`: the last answer was refused. */
export type AskPassword = (prompt: string, again: boolean) => Promise<string | undefined>;

export interface Askpass {
  /** For sudo's environment. */
  env: NodeJS.ProcessEnv;
  wasCancelled(): boolean;
  close(): Promise<void>;
}

export async function serveAskpass(ask: AskPassword): Promise<Askpass> {
  // Only this user can enter the folder, and so reach the socket.
  const folder = await mkdtemp(join(tmpdir(), 'rewind-askpass-'));
  const path = join(folder, 'socket');
  const asked = new Set<string>();
  let cancelled = false;

  async function answer(socket: Socket, prompt: string): Promise<void> {
    // A different prompt is a second factor, not a second try.
    const password = cancelled ? undefined : await ask(prompt.trim(), asked.has(prompt));
    asked.add(prompt);
    cancelled = password === undefined;
    socket.end(password === undefined ? '' : `${password}\n`);
  }

  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let prompt = '';
    socket.setEncoding('utf8').on('data', (text: string) => (prompt += text));
    socket.on('end', () => void answer(socket, prompt).catch(() => socket.destroy()));
    socket.on('error', () => socket.destroy());
  });
  await once(server.listen(path), 'listening');

  return {
    env: {
      SUDO_ASKPASS: join(__dirname, 'askpass.sh'),
      REWIND_ASKPASS_NODE: process.execPath,
      REWIND_ASKPASS_SOCKET: path,
    },
    wasCancelled: () => cancelled,
    async close() {
      server.close();
      await rm(folder, { recursive: true, force: true });
    },
  };
}
