import { build } from 'esbuild';
import { withoutUnusedTransports } from '../../scripts/esbuild-plugins.mjs';
import { version } from './rpc.mjs';
import { PRODUCT } from './users.mjs';

/** Starts the helper as the extension does: elevation-driver.js <kind of elevation> */
export const DRIVER = `${PRODUCT}/dist/elevation-driver.js`;

/** After the first addUser(), which makes the folder. */
export const buildDriver = () =>
  build({
    entryPoints: ['test/editor/support/elevation-driver.ts'],
    outfile: DRIVER,
    bundle: true,
    platform: 'node',
    plugins: [withoutUnusedTransports],
    define: { REWIND_VERSION: JSON.stringify(version) },
  });
