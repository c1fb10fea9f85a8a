// What the client does differently on Windows and macOS.
import { mkdirSync, writeFileSync } from 'node:fs';
import { posix, win32 } from 'node:path';
import { describe, expect, test } from 'vitest';
import { composeFileArguments } from '../../extension/compose-up';
import { findDocker } from '../../extension/docker-command';
import { buildCatalog } from '../../extension/model/catalog';
import { seenFrom } from '../../helper/client/compose/own-container';
import { globsToWatch, withSlashes } from '../../helper/client/forks/globs';
import { addressOf } from '../../helper/client/launch/container/dial';
import { findEndpoint } from '../../helper/client/launch/endpoint';
import { withOnPath } from '../../helper/client/programs';
import { sha256 } from '../../helper/protocol/launch';
import { dbOf, manifest, names, tempFolder } from './support.mjs';

const systemOf = (platform, env, files) => ({
  platform,
  env,
  isFile: (path) => files.some((each) => each.toLowerCase() === path.toLowerCase()),
});

test.each([
  ['win32', { Path: 'C:\\tools' }, { Path: 'own;C:\\tools' }],
  ['darwin', { PATH: '/bin', Path: 'other' }, { PATH: 'own:/bin', Path: 'other' }],
])('on %s the project’s own programs come first, in the one PATH', (platform, env, expected) => {
  expect(withOnPath('own', systemOf(platform, env, []))).toEqual(expected);
});

describe('finding Docker', () => {
  function homeWith(Host) {
    const home = tempFolder();
    const context = `${home}/.docker/contexts/meta/${sha256('desktop-linux')}`;
    mkdirSync(context, { recursive: true });
    writeFileSync(`${context}/meta.json`, JSON.stringify({ Endpoints: { docker: { Host } } }));
    writeFileSync(`${home}/.docker/config.json`, '{ "currentContext": "desktop-linux" }\r\n');
    return home;
  }

  test.each([
    ['win32', '\\\\.\\pipe\\dockerDesktopLinuxEngine'],
    ['darwin', '/Users/ada b/.docker/run/docker.sock'],
  ])('%s has Docker Desktop’s context in its own home', (platform, path) => {
    const env = {
      USERPROFILE: homeWith('npipe:////./pipe/dockerDesktopLinuxEngine'),
      HOME: homeWith('unix:///Users/ada b/.docker/run/docker.sock'),
    };
    expect(addressOf(findEndpoint(env, platform))).toEqual({ kind: 'socket', path });
  });

  test.each([
    ['win32', '\\\\.\\pipe\\docker_engine'],
    ['darwin', '/var/run/docker.sock'],
  ])('with no context, %s has it at %s', (platform, path) => {
    const env = { USERPROFILE: tempFolder(), HOME: tempFolder() };
    expect(addressOf(findEndpoint(env, platform)).path).toBe(path);
  });

  test.each([
    ['win32', { Path: 'C:\\a;"C:\\Docker Desktop"' }, 'C:\\Docker Desktop\\docker.exe'],
    ['darwin', { PATH: '/usr/bin', HOME: '/Users/ada' }, '/Users/ada/.docker/bin/docker'],
  ])('on %s the editor finds the command, and never adds sudo', (platform, env, program) => {
    const DOCKER_HOST = `unix://${tempFolder()}/absent.sock`;
    expect(findDocker(systemOf(platform, { ...env, DOCKER_HOST }, [program]))).toEqual({
      docker: [program],
      isThroughSudo: false,
    });
  });
});

describe('a folder of Windows in Docker’s labels', () => {
  test('a Dev Container sees it whatever its case', () => {
    const seen = (source, folder) =>
      seenFrom({ mounts: [{ source, destination: '/work' }] }, folder);
    expect(seen('c:\\users\\ada\\shop', 'C:\\Users\\Ada\\Shop\\Db')).toBe('/work/Db');
    expect(seen('/home/ada/shop', '/home/ada/Shop')).toBeUndefined();
  });

  test('a Dev Container brings its project up from the same files', () => {
    const here = tempFolder();
    mkdirSync(`${here}/docker`);
    writeFileSync(`${here}/docker/dev.yml`, '');
    const compose = { files: ['C:\\shop\\docker\\dev.yml'], envFiles: [] };
    expect(composeFileArguments({ folder: 'c:\\shop', compose }, here).join(' ')).toBe(
      '--project-directory . -f docker/dev.yml',
    );
  });

  test('the editor shows one project for both spellings of its drive', () => {
    const snapshots = ['c:\\shop', 'C:\\shop'].map((folder, index) =>
      manifest({ ...dbOf('shop', folder), name: `s${index}` }),
    );
    const gone = buildCatalog({ forks: [], containers: [], snapshots }, []);
    expect(gone.databases.map((each) => names(each.snapshots).sort())).toEqual([['s0', 's1']]);
    const cache = { ...dbOf('shop', 'C:\\shop'), owner: 'shop/cache', service: 'cache' };
    expect(buildCatalog({ forks: [], containers: [cache], snapshots }, []).roots).toHaveLength(1);
  });
});

test('a backslash in a pattern of inputs separates only on Windows', () => {
  expect(withSlashes('db\\*.sql', win32)).toBe('db/*.sql');
  expect(withSlashes('db\\*.sql', posix)).toBe('db\\*.sql');
  expect(globsToWatch(['db\\*.sql', 'D:\\seeds', '!old'], 'C:\\shop (2)', win32)).toEqual([
    ...['C:/shop \\(2\\)/db/*.sql', 'C:/shop \\(2\\)/db/*.sql/**'],
    ...['D:/seeds', 'D:/seeds/**'],
  ]);
});
