import {
  chmodSync,
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { build } from 'esbuild';
import {
  withoutOptionalModules,
  withoutRequestLog,
  withoutUnusedTransports,
} from './scripts/esbuild-plugins.mjs';

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));

const RUNNERS = 'helper/api/runners';
const PUBLIC = {
  api: 'helper/api/index.ts',
  ...Object.fromEntries(
    ['vitest', 'jest', 'node-test', 'playwright'].map((name) => [
      name,
      `${RUNNERS}/${name}/index.ts`,
    ]),
  ),
};

const shared = {
  outdir: 'dist',
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  minifyWhitespace: true,
  minifySyntax: true,
  // Node prints the whole line from which an uncaught error was thrown.
  lineLimit: 120,
  sourcemap: process.argv.includes('--sourcemap') && 'inline',
  logLevel: 'warning',
};

const bundled = {
  ...shared,
  bundle: true,
  metafile: true,
  mainFields: ['module', 'main'],
  external: ['vscode', 'vitest'],
  alias: {
    // The language client pins a copy of its own, whose errors would fail `instanceof` in ours.
    'vscode-jsonrpc': 'vscode-jsonrpc',
    // Its ES module needs import.meta, which a CommonJS bundle lacks.
    tinyglobby: createRequire(import.meta.url).resolve('tinyglobby'),
  },
  define: { REWIND_VERSION: JSON.stringify(version) },
  plugins: [withoutUnusedTransports, withoutOptionalModules, withoutRequestLog],
};

const programs = await build({
  ...bundled,
  entryPoints: {
    ...PUBLIC,
    askpass: 'helper/client/launch/sudo/askpass-main.ts',
    cli: 'helper/cli/main.ts',
    helper: 'helper/daemon/server/main.ts',
    thread: 'helper/api/thread.ts',
    guardian: 'helper/cli/run/guardian.ts',
    redirect: 'helper/client/redirect/preload.ts',
    'jest-setup': `${RUNNERS}/jest/setup.ts`,
    'jest-runner': `${RUNNERS}/jest/runner.ts`,
  },
});

// Vitest's own functions can only be imported, and its runner waits at its top level.
await build({
  ...bundled,
  entryPoints: {
    'vitest-global-setup': `${RUNNERS}/vitest/global-setup.ts`,
    'vitest-runner': `${RUNNERS}/vitest/runner.ts`,
  },
  banner: {
    js: `import { createRequire as requireFrom } from 'node:module';
const require = requireFrom(import.meta.url), __dirname = require('node:path').dirname(require('node:url').fileURLToPath(import.meta.url));`,
  },
  format: 'esm',
  outExtension: { '.js': '.mjs' },
});

// One wide character in a driver's regular expression would double the memory for the whole source.
const escape = (wide) => `\\u${wide.charCodeAt(0).toString(16).padStart(4, '0')}`;
writeFileSync(
  'dist/helper.js',
  readFileSync('dist/helper.js', 'utf8').replace(/[\u0100-\uffff]/g, escape),
);

// Split at each import(), so that activation loads only what it needs. esbuild splits only ES
// modules, and the editor loads only CommonJS: hence the second step.
for (const name of readdirSync('dist')) if (name.startsWith('extension-')) rmSync(`dist/${name}`);
const extension = await build({
  ...bundled,
  entryPoints: { extension: 'extension/main.ts' },
  format: 'esm',
  splitting: true,
  chunkNames: 'extension-[hash]',
  write: false,
});
// A chunk that is made from a CommonJS package has none of its named exports.
for (const { entryPoint } of Object.values(extension.metafile.outputs)) {
  if (extension.metafile.inputs[entryPoint]?.format === 'cjs')
    throw new Error(`The extension cannot import() ${entryPoint}. Import a file that imports it.`);
}
for (const { path, text } of extension.outputFiles) {
  await build({
    ...shared,
    stdin: { contents: text, resolveDir: 'dist' },
    outdir: undefined,
    outfile: path,
    supported: { 'dynamic-import': false },
  });
}

// The licences of what is bundled must travel with it. node-addon-api is compiled into the addon.
const packages = [programs, extension]
  .flatMap(({ metafile }) => Object.keys(metafile.inputs))
  .flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
const notices = [...new Set([...packages, 'node_modules/node-addon-api'])].sort().map((folder) => {
  const manifest = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const texts = readdirSync(folder)
    .filter((name) => /^(licen[cs]e|copying|notice)/i.test(name))
    .map((name) => readFileSync(`${folder}/${name}`, 'utf8').trim());
  return [`${manifest.name} ${manifest.version} (${manifest.license})`, ...texts].join('\n\n');
});
writeFileSync('dist/THIRD-PARTY-NOTICES.txt', `${notices.join(`\n\n${'-'.repeat(80)}\n\n`)}\n`);

copyFileSync('helper/client/launch/sudo/askpass.sh', 'dist/askpass.sh');
for (const name of ['node', 'docker', 'docker-compose']) {
  mkdirSync(`dist/shims/${name}`, { recursive: true });
  copyFileSync('helper/client/redirect/shim.sh', `dist/shims/${name}/${name}`);
  chmodSync(`dist/shims/${name}/${name}`, 0o755);
}

// One bundle behind both `import` and `require`, so that there is one RewindError class.
for (const name of Object.keys(PUBLIC))
  writeFileSync(`dist/${name}.mjs`, `export * from './${name}.js';\n`);

// The API's types take seconds to work out, and come from these files alone.
const filesIn = (folder) => readdirSync(folder).map((name) => `${folder}/${name}`);
const ENGINES = 'helper/daemon/engines';
const typeSources = [
  'esbuild.mjs',
  ENGINES,
  ...Object.values(PUBLIC),
  ...['helper/protocol', 'helper/api', RUNNERS, 'helper/client/forks'].flatMap(filesIn),
];
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
if (typeSources.some((path) => modified(path) >= modified('dist/api.d.ts'))) {
  const { generateDtsBundle } = await import('dts-bundle-generator');
  const output = { noBanner: true, exportReferencedTypes: false };
  const bundles = generateDtsBundle(
    Object.values(PUBLIC).map((filePath) => ({ filePath, output })),
    { preferredConfigPath: 'tsconfig.json' },
  );
  // Programs may switch over the engines' names, so the published type lists them.
  const names = readdirSync(ENGINES, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => JSON.stringify(name));
  const union = `type EngineName = ${names.join(' | ')};`;
  for (const [index, name] of Object.keys(PUBLIC).entries()) {
    const types = bundles[index].replace('type EngineName = string;', union);
    // So that the types also work in a project whose own libraries lack AsyncDisposable.
    const library = name === 'api' ? '/// <reference lib="esnext.disposable" />\n' : '';
    writeFileSync(`dist/${name}.d.ts`, library + types);
  }
}
