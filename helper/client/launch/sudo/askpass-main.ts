// Run by sudo, as the user: sends sudo's prompt to the editor, and prints the answer for sudo.
import { connect } from 'node:net';

const [socketPath = '', prompt = ''] = process.argv.slice(2);
const editor = connect(socketPath);
process.exitCode = 1;
editor.once('data', () => (process.exitCode = 0));
editor.end(prompt).pipe(process.stdout);
