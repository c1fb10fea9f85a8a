import { readFile } from 'node:fs/promises';

// dockerode loads these for SSH and BuildKit, which Rewind never asks of it: 650 KB and 90 ms.
export const withoutUnusedTransports = {
  name: 'without-unused-transports',
  setup(plugin) {
    const filter = /^(ssh2|@grpc\/grpc-js|@grpc\/proto-loader|protobufjs)$/;
    plugin.onResolve({ filter }, ({ path }) => ({ path, namespace: 'unused' }));
    plugin.onLoad({ filter: /./, namespace: 'unused' }, () => ({ contents: 'module.exports={}' }));
  },
};

// The database drivers try to load these, and do without. Left to run time, root would look for
// them in whatever node_modules folder lies above the helper.
const OPTIONAL =
  /^(pg-native|pg-cloudflare|pgpass|cardinal|kerberos|snappy|socks|aws4|gcp-metadata|@aws-sdk\/.+|@mongodb-js\/zstd|mongodb-client-encryption|supports-color)$/;
// mysql2 loads these only for Amazon's servers and for East Asian character sets: 600 KB.
const UNUSED = /^aws-ssl-profiles$|^\.\/tables\/[\w-]+\.json$/;

export const withoutOptionalModules = {
  name: 'without-optional-modules',
  setup(plugin) {
    for (const filter of [OPTIONAL, UNUSED])
      plugin.onResolve({ filter }, ({ path }) => ({ path, namespace: 'absent' }));
    plugin.onLoad({ filter: /./, namespace: 'absent' }, ({ path }) => ({
      contents: `throw new Error(${JSON.stringify(`${path} is not part of Rewind`)})`,
    }));
  },
};

// docker-modem formats each request, with its agent and sockets, for a debug log that is off.
export const withoutRequestLog = {
  name: 'without-request-log',
  setup(plugin) {
    plugin.onLoad({ filter: /docker-modem[\\/]lib[\\/]modem\.js$/ }, async ({ path }) => ({
      contents: (await readFile(path, 'utf8')).replace(
        "debug('Sending: ",
        "if (debug.enabled) debug('Sending: ",
      ),
    }));
  },
};
