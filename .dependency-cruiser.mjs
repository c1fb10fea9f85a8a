// The code map of docs/architecture.md, as rules. Imports of types alone count too.
const daemon = (...folders) => folders.map((folder) => `helper/daemon/${folder}`);

// Each folder may import itself, the protocol, and what is listed for it.
const BASE = daemon('context', 'util');
const BELOW_SERVERS = [
  ...BASE,
  ...daemon('discovery', 'catalog', 'engines', 'processes', 'docker', 'store'),
];
const MAY_IMPORT = {
  extension: ['helper/client'],
  'helper/cli': ['helper/client', 'helper/api'],
  'helper/api': ['helper/client'],
  'helper/client': [],
  'helper/protocol': [],
  'helper/daemon/server': [...BASE, ...daemon('operations', 'forks', 'jobs'), 'native'],
  'helper/daemon/operations': [
    ...BELOW_SERVERS,
    ...daemon('forks', 'jobs', 'transactions', 'servers'),
  ],
  'helper/daemon/forks': [...BELOW_SERVERS, ...daemon('jobs', 'transactions', 'servers')],
  'helper/daemon/jobs': [...BELOW_SERVERS, ...daemon('transactions', 'servers')],
  'helper/daemon/transactions': [...BELOW_SERVERS, ...daemon('servers')],
  'helper/daemon/servers': BELOW_SERVERS,
  'helper/daemon/discovery': [...BASE, ...daemon('engines', 'processes', 'docker', 'store')],
  'helper/daemon/catalog': [...BASE, ...daemon('store')],
  'helper/daemon/context': [...daemon('engines', 'docker', 'store', 'util'), 'native'],
  'helper/daemon/engines': daemon('processes', 'docker', 'util'),
  'helper/daemon/processes': [...daemon('docker', 'util'), 'native'],
  'helper/daemon/docker': [],
  'helper/daemon/store': [...daemon('util'), 'native'],
  'helper/daemon/util': [],
};

const within = (folders) => `^(${folders.join('|')})/`;
const OURS = within(['extension', 'helper', 'native', 'scripts', 'test']);
const rule = (name, from, to) => ({ name, severity: 'error', from, to });

export default {
  forbidden: [
    rule('no-cycles', {}, { circular: true }),
    ...Object.entries(MAY_IMPORT).map(([folder, allowed]) =>
      rule(
        `layer-of-${folder}`,
        { path: within([folder]) },
        { path: OURS, pathNot: within([folder, 'helper/protocol', ...allowed]) },
      ),
    ),
    rule('layer-of-native', { path: '^native/' }, { path: OURS, pathNot: '^native/' }),
    rule(
      'every-folder-has-a-layer',
      { pathNot: within([...Object.keys(MAY_IMPORT), 'native']) },
      {},
    ),
    rule(
      'no-verb-imports-another',
      { path: '^helper/daemon/operations/([^/.]+)' },
      { path: '^helper/daemon/operations/', pathNot: '^helper/daemon/operations/($1|context)[/.]' },
    ),
    rule(
      'databases-only-through-the-registry',
      { pathNot: ['^helper/daemon/engines/registry', '^helper/daemon/engines/[^/]+/'] },
      {
        path: '^helper/daemon/engines/[^/]+/',
        pathNot: '^helper/daemon/engines/(generic|capabilities)/',
      },
    ),
  ],
  options: {
    tsPreCompilationDeps: true,
    includeOnly: OURS,
    exclude: '^native/build',
  },
};
