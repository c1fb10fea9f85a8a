import { appendFileSync, existsSync } from 'node:fs';
import { DOCKER_GID } from './daemon.mjs';
import { CURRENT_DOCKER } from './docker-releases.mjs';
import { scratchFolder } from './namespace.mjs';
import { attempt, ROOT, run, sh } from '../../scripts/shell.mjs';

/** The built product and a Node, where any user can read them. */
export const PRODUCT = '/run/product';

/** Accounts are added to a copy of /etc that only this lab sees. */
async function prepare() {
  if (existsSync(PRODUCT)) return;
  await sh(
    `cp -a /etc "$1/etc"; mount --bind "$1/etc" /etc
     echo "127.0.0.1 $(hostname)" >>/etc/hosts
     sed -i /^docker:/d /etc/group /etc/gshadow; groupadd --non-unique --gid "$5" docker
     printf 'Defaults env_reset\\nroot ALL=(ALL) ALL\\n' >/etc/sudoers
     mkdir -p "$3/bin"; cp -r "$2/dist" "$2/package.json" "$3"; cp "$4" "$3/bin/node"
     chmod -R a+rX "$3"`,
    ...[scratchFolder('accounts'), ROOT, PRODUCT, process.execPath, DOCKER_GID],
  );
}

/** A real unprivileged account. `sudo` is 'passwordless', 'password' or 'none'. */
export async function addUser(name, { sudo = 'none', password, groups = [] } = {}) {
  await prepare();
  const home = `${scratchFolder('home')}/${name}`;
  await run('useradd', ['-l', '-m', '-d', home, '-s', '/bin/bash', '-G', groups.join(), name]);
  if (password) await run('chpasswd', [], { input: `${name}:${password}\n` });
  if (sudo !== 'none') {
    const tag = sudo === 'passwordless' ? 'NOPASSWD: ' : '';
    appendFileSync('/etc/sudoers', `${name} ALL=(ALL) ${tag}ALL\n`);
  }
  const PATH = `${PRODUCT}/bin:${CURRENT_DOCKER.bin}:/usr/bin:/bin`;
  const env = { HOME: home, USER: name, LANG: 'C.UTF-8', PATH };
  const become = ['--reuid', name, '--regid', name, '--init-groups'];
  const user = {
    name,
    home,
    uid: Number(await run('id', ['-u', name])),
    env,
    /** Arguments for setpriv that go before a command. */
    become,
    /** Detached, so that sudo finds no terminal. */
    attempt: (command, options = {}) =>
      attempt('setpriv', [...become, ...command], {
        cwd: home,
        detached: true,
        ...options,
        env: { ...env, ...options.env },
      }),
    rewind: (args, options) => user.attempt(['node', `${PRODUCT}/dist/cli.js`, ...args], options),
  };
  return user;
}
