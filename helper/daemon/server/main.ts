// helper.js start|serve <uid> <Docker's socket>
// helper.js recover <Docker's socket> <the dying helper's pid>
// helper.js contained <settings as JSON>
// helper.js recover-contained <settings as JSON> <the dying helper's container>
import { isAbsolute } from 'node:path';
import { RewindError } from '../../protocol/errors';
import { CONTAINED, startCodeLine, type ContainedSettings } from '../../protocol/launch';

async function main([mode, ...args]: string[]): Promise<void> {
  if (process.getuid?.() !== 0) throw new Error('The helper must run as root');
  process.umask(0o077);
  // A sudo rule for this script names it where it is installed, which is never this folder.
  if (mode === 'contained' && __dirname === CONTAINED.home) {
    const { serveContained } = await import('./contained');
    await serveContained(JSON.parse(args[0] ?? '') as ContainedSettings);
    console.error(startCodeLine('serving'));
    return;
  }
  if (mode === 'recover-contained' && __dirname === CONTAINED.home) {
    const { recoverAfterContainer } = await import('../jobs/watchdog/recover');
    await recoverAfterContainer(JSON.parse(args[0] ?? '') as ContainedSettings, args[1] ?? '');
    process.exit(0);
  }
  if (mode === 'recover' && isAbsolute(args[0] ?? '')) {
    const { recoverAfterProcess } = await import('../jobs/watchdog/recover');
    await recoverAfterProcess(args[0] ?? '', Number(args[1]));
    process.exit(0);
  }
  const [uidText = '', dockerSocket = ''] = args;
  if (!/^\d+$/.test(uidText) || !isAbsolute(dockerSocket))
    throw new Error('Usage: helper.js start <uid> <socket>');
  const uid = Number(uidText);
  if (mode === 'start') {
    // Under a sudo rule for this script, nobody may open a helper to someone else.
    const caller = process.env.SUDO_UID ?? process.env.PKEXEC_UID ?? '0';
    if (uid !== 0 && caller !== uidText)
      throw new Error(`User ${caller} cannot start a helper for user ${uid}`);
    const { daemonize } = await import('./daemonize');
    await daemonize(uid, dockerSocket);
    process.exit(0);
  }
  if (mode !== 'serve' || !process.send) throw new Error('Usage: helper.js start <uid> <socket>');
  const { serve } = await import('./serve');
  if (!(await serve(uid, dockerSocket))) process.exit(0);
  process.send('listening', () => process.disconnect());
}

main(process.argv.slice(2)).catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  if (error instanceof RewindError) console.error(startCodeLine(error.code));
  process.exit(1);
});
