// Whole trees: describing one without the addon's help, and making awkward ones.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { sh } from '../../scripts/shell.mjs';

const below = (folder, name) => Buffer.concat([folder, Buffer.from('/'), name]);

/** All that a faithful copy keeps. Sockets are left out. */
export function describeTree(top) {
  const entries = {};
  const firstNames = new Map();
  const visit = (path) => {
    const stat = fs.lstatSync(path, { bigint: true });
    if (stat.isSocket()) return;
    const name = path.subarray(Buffer.byteLength(top)).toString('latin1') || '/';
    if (!firstNames.has(stat.ino)) firstNames.set(stat.ino, name);
    entries[name] = [
      `mode ${stat.mode.toString(8)} owner ${stat.uid}:${stat.gid} time ${stat.mtimeNs}`,
      `device ${stat.rdev} is ${firstNames.get(stat.ino)}`,
      stat.isFile() ? createHash('sha1').update(fs.readFileSync(path)).digest('hex') : '',
      stat.isSymbolicLink() ? fs.readlinkSync(path, 'latin1') : '',
    ].join(' ');
    if (!stat.isDirectory()) return;
    for (const child of fs.readdirSync(path, 'buffer').sort(Buffer.compare))
      visit(below(path, child));
  };
  visit(Buffer.from(top));
  const dump = execFileSync('getfattr', ['-RPhd', '-m', '-', '-e', 'hex', '.'], {
    cwd: top,
    encoding: 'latin1',
  });
  // XFS shows each ACL a second time, under a name of its own.
  return {
    entries,
    attributes: dump
      .replace(/\ntrusted\.SGI_ACL_.*/g, '')
      .split('\n\n')
      .sort(),
  };
}

/** One of everything. */
export function makeAwkwardTree(top) {
  return sh(
    `mkdir -p "$1"; cd "$1"
     mkdir -p empty deep/er/still shared
     echo plain >plain; : >zero; head -c 3000001 /dev/urandom >deep/er/still/random
     echo tool >setuid; chown 123:456 setuid; chmod 6751 setuid
     echo secret >unreadable; chmod 0 unreadable
     truncate -s 20M sparse; echo middle | dd of=sparse bs=1 seek=9000000 conv=notrunc status=none
     fallocate -l 1M preallocated
     ln plain deep/hard; ln plain shared/harder
     ln -s plain relative; ln -s /etc/passwd absolute; ln -s nowhere dangling; ln -s deep folder-link
     chown -h 7:8 dangling; ln -P dangling deep/linked-link
     mkfifo -m 640 fifo; mknod device c 1 3
     echo bytes >$'not-utf8-\\xff\\xfe'; echo odd >$'new\\nline and \\\\ space'; mkdir $'dir-\\x80'
     setfattr -n user.note -v hello plain; setfattr -n user.empty deep; setfattr -n user.top -v 0x00ff .
     setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 setuid
     setfacl -m u:1234:rw- deep/er/still/random fifo; setfacl -m d:g:99:r-x,u:5:rwx shared
     chmod 3775 shared; chown 999:998 .; chmod 750 .
     touch -h -d '2001-02-03 04:05:06.123456789' plain dangling fifo deep empty .
     touch -d '1960-01-01' zero`,
    top,
  );
}

/** A seeded generator of whole numbers below a bound. */
export function seeded(seed) {
  let state = seed;
  return (bound) => {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}

/** Applies random changes. Few names are used, so that kinds often replace each other. */
export function scramble(top, random, steps) {
  const names = ['a', 'b', 'c', 'd', '\xe9', ' '].map((name) => Buffer.from(name, 'latin1'));
  const pick = () => {
    let path = Buffer.from(top);
    do path = below(path, names[random(names.length)]);
    while (kindOf(path)?.isDirectory() && random(5) > 0);
    return path;
  };
  const clear = (path) => ifPossible(() => removeAll(path));
  const write = (path) => {
    if (!kindOf(path)?.isFile()) clear(path);
    const fd = fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_CREAT);
    fs.writeSync(fd, Buffer.alloc(random(30_000), random(3) * random(256)), {
      position: random(600_000),
    });
    if (random(3) === 0) fs.ftruncateSync(fd, random(900_000));
    fs.closeSync(fd);
  };
  const changes = [
    write,
    write,
    write,
    (path) => kindOf(path) || fs.mkdirSync(path),
    (path) => (clear(path), fs.mkdirSync(path)),
    (path) => (clear(path), fs.symlinkSync(names[random(names.length)], path)),
    (path) => ifPossible(() => fs.linkSync(pick(), path)),
    (path) => ifPossible(() => fs.renameSync(pick(), path)),
    (path) => kindOf(path) && fs.lchownSync(path, random(3), random(3)),
    (path) => kindOf(path)?.isSymbolicLink() === false && fs.chmodSync(path, random(0o10000)),
    clear,
  ];
  for (let step = 0; step < steps; step++) changes[random(changes.length)](pick());
}

const kindOf = (path) => fs.lstatSync(path, { throwIfNoEntry: false });

function removeAll(path) {
  if (!kindOf(path).isDirectory()) return fs.unlinkSync(path);
  for (const name of fs.readdirSync(path, 'buffer')) removeAll(below(path, name));
  fs.rmdirSync(path);
}

/** Random paths often make no sense together. */
function ifPossible(change) {
  try {
    change();
  } catch {
    // Then this step changes nothing.
  }
}
