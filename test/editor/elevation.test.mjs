// The ways of becoming root that code-server cannot show: from Electron, and through pkexec.
import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startDockerHost } from '../lab/docker-host.mjs';
import { buildDriver, DRIVER } from '../lab/elevation.mjs';
import { run, until } from '../../scripts/shell.mjs';
import { addUser, PRODUCT } from '../lab/users.mjs';
import { DESKTOP, hasDesktop } from './support/install.mjs';

const PASSWORD = 'lab pässword';
let dockerHost, ada, bob, eve;

/** Gives the error, or else whom the helper served and how root's process had been started. */
async function startHelper(user, kind, { runtime = ['node'], ...options } = {}) {
  const { stdout, stderr } = await user.attempt([...runtime, DRIVER, kind], options);
  if (!stdout) throw new Error(stderr);
  const { pid, ...outcome } = JSON.parse(stdout);
  if (!pid) return outcome;
  const environment = readFileSync(`/proc/${pid}/environ`, 'utf8').split('\0');
  await user.rewind(['helper', 'stop']);
  return { ...outcome, toldToBeNode: environment.includes('ELECTRON_RUN_AS_NODE=1') };
}

beforeAll(async () => {
  dockerHost = await startDockerHost();
  ada = await addUser('ada', { sudo: 'password', password: PASSWORD });
  bob = await addUser('bob', { sudo: 'passwordless' });
  eve = await addUser('eve');
  await buildDriver();
});
afterAll(() => dockerHost?.stop());

/** Like Electron, it names itself as the running program, and is Node only when told to be. */
function makeElectronStandIn() {
  const path = `${PRODUCT}/bin/code`;
  writeFileSync(`${path}.js`, `process.execPath = '${path}'; process.versions.electron = '1.0.0';`);
  const script = `#!/bin/sh
    [ "$ELECTRON_RUN_AS_NODE" = 1 ] || { echo 'This would open a window.' >&2; exit 70; }
    exec ${PRODUCT}/bin/node --require ${path}.js "$@"\n`;
  writeFileSync(path, script, { mode: 0o755 });
  return path;
}

describe(hasDesktop() ? 'from desktop VS Code’s Electron' : 'from a stand-in for Electron', () => {
  let electron;
  beforeAll(() => {
    const binary = hasDesktop() ? DESKTOP : makeElectronStandIn();
    electron = { runtime: [binary], env: { ELECTRON_RUN_AS_NODE: '1' } };
  });

  test('passwordless sudo starts the helper', async () => {
    expect(await startHelper(bob, 'silent', electron)).toEqual({
      uid: bob.uid,
      toldToBeNode: true,
    });
  });

  test('askpass starts the helper', async () => {
    const outcome = await startHelper(ada, 'askpass', { ...electron, input: PASSWORD });
    expect(outcome).toEqual({ uid: ada.uid, toldToBeNode: true });
  });
});

describe('through pkexec', () => {
  const daemons = [];
  beforeAll(async () => {
    // The rule goes into the lab's copy of /etc, and the bus into the lab's /run.
    writeFileSync(
      '/etc/polkit-1/rules.d/00-lab.rules',
      `polkit.addRule(function (action, subject) {
         return { ada: polkit.Result.YES, eve: polkit.Result.NO }[subject.user];
       });`,
    );
    mkdirSync('/run/dbus');
    daemons.push(spawn('dbus-daemon', ['--system', '--nofork'], { stdio: 'ignore' }));
    await until('the system bus', () => existsSync('/run/dbus/system_bus_socket'));
    const polkitd = ['/usr/lib/polkit-1/polkitd', '/usr/libexec/polkitd'].find(existsSync);
    daemons.push(spawn(polkitd, ['--no-debug'], { stdio: 'ignore' }));
    await until('polkit', () => run('pkaction'));
  });
  afterAll(() => daemons.forEach((daemon) => daemon.kill()));

  test('starts the helper for someone whom polkit allows', async () => {
    expect(await startHelper(ada, 'pkexec')).toMatchObject({ uid: ada.uid });
  });

  test('is not asked when sudo needs no password', async () => {
    expect(await startHelper(bob, 'pkexec')).toEqual({ uid: bob.uid, toldToBeNode: false });
  });

  test('a refusal, a missing agent and NoNewPrivs each have their own message', async () => {
    expect(await startHelper(eve, 'pkexec')).toMatchObject({ code: 'notSudoer' });
    const { message } = await startHelper(await addUser('sam'), 'pkexec');
    expect(message).toContain('no polkit agent');
    const runtime = ['setpriv', '--no-new-privs', 'node'];
    expect(await startHelper(ada, 'pkexec', { runtime })).toMatchObject({
      code: 'noNewPrivileges',
    });
  });
});
