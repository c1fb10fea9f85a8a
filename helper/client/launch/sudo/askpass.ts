// sudo -A runs askpass.sh, which runs askpass-main.ts, which asks this process over a socket.
// So the password passes through one socket and one pipe, and is never stored.
import { once } from 'node:events';
import { constants } from 'node:fs';
import { access, chmod, mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Dialogue } from './dialogue';

/** `run` is given the variables for sudo's environment. */
export async function withAskpass<T>(
  dialogue: Dialogue,
  run: (env: NodeJS.ProcessEnv) => Promise<T>,
): Promise<T> {
  const program = join(__dirname, 'askpass.sh');
  // A package that was made on Windows has no executable files. If this fails, sudo says why.
  await access(program, constants.X_OK)
    .catch(() => chmod(program, 0o755))
    .catch(() => undefined);
  // Only this user can enter the folder, and so reach the socket.
  const folder = await mkdtemp(join(tmpdir(), 'rewind-askpass-'));
  const path = join(folder, 'socket');

  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let prompt = '';
    socket.setEncoding('utf8').on('data', (text: string) => (prompt += text));
    const answer = async (): Promise<unknown> => socket.end((await dialogue.answer(prompt)) ?? '');
    socket.on('end', () => void answer().catch(() => socket.destroy()));
    socket.on('error', () => socket.destroy());
  });
  await once(server.listen(path), 'listening');

  try {
    return await run({
      SUDO_ASKPASS: program,
      REWIND_ASKPASS_NODE: process.execPath,
      REWIND_ASKPASS_SOCKET: path,
    });
  } finally {
    server.close();
    await rm(folder, { recursive: true, force: true });
  }
}
