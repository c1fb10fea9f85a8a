// node native/build.mjs [--sanitize]: builds the addon for each processor that this machine has a
// Linux compiler for, unless its sources are unchanged.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const TOOL_PREFIXES = { x64: 'x86_64-linux-gnu-', arm64: 'aarch64-linux-gnu-' };

const here = dirname(fileURLToPath(import.meta.url));
const sources = ['binding.gyp', ...fs.readdirSync(join(here, 'src')).map((name) => `src/${name}`)];
const hash = createHash('sha256');
for (const name of sources) hash.update(name).update(fs.readFileSync(join(here, name)));
const digest = hash.digest('hex');

if (process.platform !== 'linux') {
  console.error(
    'The helper’s addon can only be built on Linux, so this build cannot start a helper.\n' +
      'Install a released package, or copy dist/native from a build made on Linux.',
  );
} else if (process.argv.includes('--sanitize')) {
  build('sanitized', ['--sanitize=1']);
} else {
  install(process.arch, build(process.arch, []));
  for (const [arch, prefix] of Object.entries(TOOL_PREFIXES)) {
    // Without it, only a Docker on another processor is out of reach, and the client says so.
    if (arch === process.arch || spawnSync(`${prefix}g++`, ['--version']).error) continue;
    const tools = { CC: `${prefix}gcc`, CXX: `${prefix}g++`, LINK: `${prefix}g++` };
    install(arch, build(arch, [`--arch=${arch}`], tools));
  }
}

function build(variant, options, tools = {}) {
  const folder = join(here, 'build', variant);
  const built = join(folder, 'build/Release/rewind.node');
  const stamp = join(folder, 'digest');
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === digest) return built;

  console.error(`Building the addon (${variant})`);
  // node-gyp has one output folder for each binding.gyp, so each variant gets a copy.
  fs.mkdirSync(folder, { recursive: true });
  fs.copyFileSync(join(here, 'binding.gyp'), join(folder, 'binding.gyp'));
  fs.rmSync(join(folder, 'src'), { force: true });
  fs.symlinkSync('../../src', join(folder, 'src'));
  const gyp = createRequire(import.meta.url).resolve('node-gyp/bin/node-gyp.js');
  // Node's own headers, where they are installed, save a download.
  const prefix = dirname(dirname(process.execPath));
  const headers = fs.existsSync(join(prefix, 'include/node')) ? [`--nodedir=${prefix}`] : [];
  const common = ['--jobs=max', '--loglevel=error', ...headers];
  execFileSync(process.execPath, [gyp, 'configure', 'build', ...common, ...options], {
    cwd: folder,
    env: { ...process.env, ...tools },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  fs.writeFileSync(stamp, digest);
  return built;
}

function install(arch, built) {
  const target = join(here, '../dist/native', `linux-${arch}.node`);
  fs.mkdirSync(dirname(target), { recursive: true });
  // A running helper has the old file mapped: replace it, never rewrite it.
  fs.copyFileSync(built, `${target}.new`);
  fs.renameSync(`${target}.new`, target);
}
