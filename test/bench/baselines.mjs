// The other ways to get the same result, each on the same container and data.
import { readFileSync } from 'node:fs';
import { docker } from '../lab/daemon.mjs';
import { run, sh } from '../../scripts/shell.mjs';
import { timed } from './measure.mjs';

export async function floor(samples, subject) {
  await subject.wreck();
  await samples.time('floor', () => subject.container.restart({ t: 60 }).then(subject.firstAnswer));
}

export async function dump(samples, subject) {
  const tool = (...args) => docker('exec', '-e', 'PGUSER=postgres', 'db', ...args);
  await samples.time('pg_dump', () => tool('pg_dump', '-Fc', '-f', '/tmp/dump', 'app'));
  await samples.time('pg_restore', async () => {
    await subject.admin('DROP DATABASE app WITH (FORCE)');
    await subject.admin('CREATE DATABASE app');
    await tool('pg_restore', '-j2', '-d', 'app', '/tmp/dump');
    await subject.expectSaved();
  });
}

export async function stopAndTar(samples, subject, scratch) {
  const stopped = (script) => async () => {
    await subject.container.stop({ t: 60 });
    await sh(script, subject.live, scratch);
    await subject.container.start();
    await subject.firstAnswer();
  };
  await samples.time('stop and tar: snapshot', stopped('tar -cf "$2" -C "$1" .; sync "$2"'));
  await subject.wreck();
  await samples.time(
    'stop and tar: restore',
    stopped('find "$1" -mindepth 1 -delete; tar -xf "$2" -C "$1"'),
  );
  await subject.expectSaved();
  await run('rm', [scratch]);
}

export async function pauseAndCopy(samples, subject, scratch) {
  let copyMs;
  await samples.time('pause and cp', async () => {
    await subject.container.pause();
    copyMs = await timed(() => run('cp', ['-a', '--reflink=auto', subject.live, scratch]));
    await subject.container.unpause();
  });
  samples.add('cp and sync', copyMs + (await timed(() => run('sync', ['--file-system', scratch]))));
  await removeAndSync(scratch);
}

export const removeAndSync = (path) => sh('rm -rf "$1"; sync --file-system "${1%/*}"', path);

/** What the filesystem has really sent to its device. */
export async function bytesWritten({ path }) {
  await run('sync', ['--file-system', path]);
  const device = (await run('findmnt', ['-no', 'SOURCE', path])).split('/').at(-1);
  return Number(readFileSync(`/sys/block/${device}/stat`, 'utf8').trim().split(/\s+/)[6]) * 512;
}
