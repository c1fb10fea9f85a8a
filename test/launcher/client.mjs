// The client's own code, for what the command does not show.
import { cpSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build } from 'esbuild';
import { withoutUnusedTransports } from '../../scripts/esbuild-plugins.mjs';
import { ROOT } from '../../scripts/shell.mjs';
import { scratchFolder } from '../lab/namespace.mjs';

export const { version } = JSON.parse(readFileSync(`${ROOT}/package.json`, 'utf8'));

export function copyOfProduct() {
  const folder = scratchFolder('product');
  cpSync(`${ROOT}/dist`, folder, { recursive: true });
  return folder;
}

const outfile = `${copyOfProduct()}/session.cjs`;
await build({
  stdin: {
    contents: "export * from './session'; export * from './launch/open';",
    resolveDir: `${ROOT}/helper/client`,
  },
  plugins: [withoutUnusedTransports],
  outfile,
  bundle: true,
  platform: 'node',
  define: { REWIND_VERSION: JSON.stringify(version) },
});
const { Session, openHelper } = createRequire(import.meta.url)(outfile);

export const sessionWith = (options) =>
  new Session({ openStream: () => openHelper({ elevation: { kind: 'silent' }, ...options }) });
