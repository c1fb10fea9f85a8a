// Starts the helper as the extension does, outside an editor. Each line of standard input answers
// one prompt, and a prompt with no line left is cancelled. Prompts are copied to standard error.
import { text } from 'node:stream/consumers';
import { openHelper } from '../../../helper/client/launch/open';
import { Session } from '../../../helper/client/session';
import type { RewindError } from '../../../helper/protocol';

const kind = process.argv[2] as 'silent' | 'askpass' | 'pkexec';
let answers: string[] | undefined;

async function ask(prompt: string, again: boolean): Promise<string | undefined> {
  console.error(JSON.stringify({ prompt, again }));
  answers ??= (await text(process.stdin)).split('\n').filter(Boolean);
  return answers.shift();
}

const env = { REWIND_LAUNCHER: 'sudo' };
const session = new Session({ openStream: () => openHelper({ elevation: { kind, ask }, env }) });

void session
  .call('status', {})
  .then(
    ({ uid, pid }) => ({ uid, pid }),
    ({ code, message }: RewindError) => ({ code, message }),
  )
  .then((outcome) => console.log(JSON.stringify(outcome)))
  .finally(() => session.close());
