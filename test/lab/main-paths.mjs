// What `npm test` runs besides the linters and the unit tests: each main path, once. It must stay
// within 12 minutes on two cores. Whatever is not listed here runs in `npm run test:full`.

const WHOLE = undefined;

/** For each run's label, the tests whose names contain one of these. Slow ones come first. */
export const MAIN_PATHS = {
  // The editor
  'editor/api': WHOLE,
  'editor/sidebar': ['says that Docker is down', 'the inline buttons snapshot and restore'],

  // A sample of the kills
  'faults/kill-one': ['restore leaves it all old or all new'],
  'faults/random-kills-postgres': ['on xfs'],
  'faults/power-loss': ['on xfs a snapshot and a restore that reported success are whole'],

  // Every filesystem, and both launchers
  'e2e/story': WHOLE,
  'launcher/container/story': ['on xfs'],
  'launcher/helper-container': ['clients that start together', 'with all its metadata'],

  // Every engine
  'e2e/engines': ['with writers running'],
  'servers/servers': ["Oracle's MySQL", 'a MongoDB 5 replica set', 'Valkey that never saves'],
  'forks/engines': ['from postgres:15', 'from mariadb:10.11', 'from mongo:5.0', 'from redis:7.0'],
  'reload/majors': ['PostgreSQL 15', 'PostgreSQL 18'],

  // The command, the API, and their packages
  'e2e/command': WHOLE,
  'e2e/compose': ['snapshots outlive "down -v"', 'a whole project is cut at one moment'],
  'e2e/mounts': ['a data directory is covered'],
  'projects/one-thing': WHOLE,
  'observing/compare': ['from postgres:15'],
  'observing/writes': ['from postgres:18'],
  'storage/upkeep': WHOLE,
  'storage/own-work': WHOLE,
  'api/api': WHOLE,
  'package/package': ['the VSIX', 'installed from a tarball'],
  'docker/start': WHOLE,

  // Users' tests on forks
  'forks/redirect': ['every way to the parent leads to the fork'],
  'forks/runners': ['each worker has a fork'],
  'forks/releases': ['on this Node each test starts from', '@playwright/test@1.50'],
  'forks/checkpoints': ['a command that used the parent alone', 'puts the data back after exit'],
  'forks/prepare': ['it builds from an empty database'],
  'forks/relay': ['a pool keeps its connections'],

  // The fixtures of every stored format
  'safety/formats': WHOLE,
  'projects/upgrading': WHOLE,
  'storage/archives': ['GNU tar lists and unpacks', 'the archive of format 1'],
  'storage/sharing': ['carries a snapshot from one command', 'the archive of format 2'],

  // What runs as root
  'safety/callers': WHOLE,
  'safety/paths': WHOLE,
  'native/clone': WHOLE,
  'native/hostile': WHOLE,
  'native/live': WHOLE,
  'native/operations': WHOLE,
  'native/process': WHOLE,
  'native/storage': WHOLE,
};

/** All that those tests start. Only these are built for them. */
export const MAIN_IMAGES = [
  ...['postgres:15', 'postgres:18', 'mariadb:10.11', 'mysql:8.4', 'mongo:5.0'],
  ...['redis:7.0', 'valkey:9.1', 'node:24-bookworm-slim'],
];
