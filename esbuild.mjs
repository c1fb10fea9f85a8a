import { copyFileSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { withoutOptionalModules, withoutUnusedTransports } from './scripts/esbuild-plugins.mjs';

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));

const shared = {
  outdir: 'dist',
  platform: 'node',
  target: 'node20',
  format: 'cjs',
  minifyWhitespace: true,
  minifySyntax: true,
  sourcemap: process.argv.includes('--sourcemap') && 'inline',
  logLevel: 'warning',
};

const bundled = {
  ...shared,
  bundle: true,
  metafile: true,
  mainFields: ['module', 'main'],
  external: ['vscode'],
  // The language client pins a copy of its own, whose errors would fail `instanceof` in ours.
  alias: { 'vscode-jsonrpc': 'vscode-jsonrpc' },
  define: { REWIND_VERSION: JSON.stringify(version) },
  plugins: [withoutUnusedTransports, withoutOptionalModules],
};

const programs = await build({
  ...bundled,
  entryPoints: {
    api: 'helper/api/index.ts',
    askpass: 'helper/client/launch/sudo/askpass-main.ts',
    cli: 'helper/cli/main.ts',
    helper: 'helper/daemon/server/main.ts',
  },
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

// One bundle behind both `import` and `require`, so that there is one RewindError class.
writeFileSync('dist/api.mjs', "export * from './api.js';\n");

// The API's types take seconds to work out, and come from these files alone.
const protocol = readdirSync('helper/protocol').map((name) => `helper/protocol/${name}`);
const ENGINES = 'helper/daemon/engines';
const typeSources = ['helper/api/index.ts', 'esbuild.mjs', ENGINES, ...protocol];
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
if (typeSources.some((path) => modified(path) >= modified('dist/api.d.ts'))) {
  const { generateDtsBundle } = await import('dts-bundle-generator');
  const output = { noBanner: true, exportReferencedTypes: false };
  const [types] = generateDtsBundle([{ filePath: typeSources[0], output }]);
  // Programs may switch over the engines' names, so the published type lists them.
  const names = readdirSync(ENGINES, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => JSON.stringify(name));
  const union = `type EngineName = ${names.join(' | ')};`;
  writeFileSync('dist/api.d.ts', types.replace('type EngineName = string;', union));
}
