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
import { spawnable, withOnPath } from '../../helper/client/programs';
import { sha256 } from '../../helper/protocol/launch';
import { dbOf, manifest, names, tempFolder } from './support.mjs';

const systemOf = (platform, env, files, cwd) => ({
  platform,
  env,
  cwd,
  isFile: (path) => files.some((each) => each.toLowerCase() === path.toLowerCase()),
});

describe('a command on Windows', () => {
  const NODE = 'C:\\Program Files\\nodejs';
  const windows = systemOf(
    'win32',
    { Path: `C:\\tools;"${NODE}";`, PATHEXT: '.EXE;.JS;.cmd', ComSpec: 'C:\\Windows\\cmd.exe' },
    [
      ...['npm', 'npm.js', 'npm.cmd', 'node.exe', 'yarn.cmd'].map((name) => `${NODE}\\${name}`),
      ...['C:\\tools\\yarn.exe', 'C:\\shop\\mvnw.cmd', 'C:\\shop\\db\\seed.bat'],
      'C:\\shop\\node_modules\\.bin\\prisma.cmd',
    ],
    'C:\\shop',
  );
  const lineOf = (words, system = windows) =>
    spawnable(words, system).variables.REWIND_COMMAND_LINE;

  test('npm is a batch file, which cmd.exe runs', () => {
    expect(spawnable(['npm', 'test'], windows)).toEqual({
      words: ['C:\\Windows\\cmd.exe', '/d', '/v:off', '/c', '%REWIND_COMMAND_LINE%'],
      variables: { REWIND_COMMAND_LINE: `"${NODE}\\npm.cmd" test` },
    });
  });

  test.each([
    ['npm.cmd', `${NODE}\\npm.cmd`],
    ['mvnw', 'C:\\shop\\mvnw.cmd'],
    ['./db/seed.bat', 'C:\\shop\\db\\seed.bat'],
  ])('%s is %s', (program, file) => {
    expect(lineOf([program])).toBe(`"${file}"`);
  });

  test.each(['node', 'yarn', 'absent', './npm'])('%s gets no shell', (program) => {
    const words = [program, 'a & b\n'];
    expect(spawnable(words, windows)).toEqual({ words, variables: {} });
  });

  test.each([
    ['', '""'],
    ['two words', '"two words"'],
    ['a&b|c>d^e', '"a&b|c>d^e"'],
    ['--grep=a,b;c', '"--grep=a,b;c"'],
    ['%PATH%!A!', '"%PATH%!A!"'],
    ['say "a & b"', '"say ""a & b"""'],
    ['C:\\my files\\', '"C:\\my files\\\\"'],
    ['a\\"b', '"a\\\\""b"'],
  ])('the argument <%s> stays text', (argument, written) => {
    expect(lineOf(['npm', argument])).toBe(`"${NODE}\\npm.cmd" ${written}`);
  });

  test('a line break, at which cmd.exe would cut the command, is refused', () => {
    expect(() => spawnable(['npm', 'a\nb'], windows)).toThrow('line break');
  });

  test('the project’s own programs come first, in the one variable "Path"', () => {
    const env = withOnPath('C:\\shop\\node_modules\\.bin', windows);
    expect(env).toEqual({
      ...windows.env,
      Path: `C:\\shop\\node_modules\\.bin;${windows.env.Path}`,
    });
    expect(lineOf(['prisma'], { ...windows, env })).toContain('.bin\\prisma.cmd');
  });

  test('macOS needs none of this', () => {
    const mac = systemOf('darwin', { PATH: '/bin', Path: 'other' }, ['/bin/a.cmd']);
    expect(spawnable(['a.cmd', '&'], mac)).toEqual({ words: ['a.cmd', '&'], variables: {} });
    expect(withOnPath('/own', mac)).toEqual({ PATH: '/own:/bin', Path: 'other' });
  });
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
