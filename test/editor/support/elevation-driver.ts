// Starts the helper as the extension does, outside an editor. The password comes on standard input.
import { text } from 'node:stream/consumers';
import { openHelper } from '../../../helper/client/launch/open';
import { Session } from '../../../helper/client/session';
import type { RewindError } from '../../../helper/protocol';

const kind = process.argv[2] as 'silent' | 'askpass' | 'pkexec';
const ask = (): Promise<string> => text(process.stdin);
const options = { elevation: { kind, ask }, env: { REWIND_LAUNCHER: 'sudo' } };
const session = new Session({ openStream: () => openHelper(options) });

void session
  .call('status', {})
  .then(
    ({ uid, pid }) => ({ uid, pid }),
    ({ code, message }: RewindError) => ({ code, message }),
  )
  .then((outcome) => console.log(JSON.stringify(outcome)))
  .finally(() => session.close());
