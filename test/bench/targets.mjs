import { median } from './measure.mjs';
import { PEERS } from './peers.mjs';

const reflinks = ({ type }) => type !== 'ext4';
const ratio = (top, bottom) => (of) => of(top) / of(bottom);
const toReflinks = (name) => ratio(name, `${name}, reflinks`);
const is =
  (...titles) =>
  ({ data }) =>
    titles.includes(data);
const both = (first, second) => (scenario) => first(scenario) && second(scenario);

const SIZES = is('25 MB', '1 GB', '10 GB', '1 GB after random updates');
const OTHER_ENGINES = is(
  ...['MySQL', 'MariaDB', 'MongoDB', 'Redis'].map((name) => `${name}, restarted`),
);

const resetsOf = (...titles) => is(...titles.map((title) => `resets of ${title}`));
const WITH_TABLES = resetsOf('Postgres', 'MySQL', 'MariaDB', 'MongoDB');
const WITH_KEYS = resetsOf('Redis', 'Valkey');

// [what, where it applies, the figure, '≤' or '≥', the bound]
const TARGETS = [
  ['Restore ÷ floor', SIZES, ratio('restore', 'floor'), '≤', 0.3],
  ['Restore ÷ floor', is('26,000 files'), ratio('restore', 'floor'), '≤', 0.4],
  ['Restore ÷ floor', OTHER_ENGINES, ratio('restore', 'floor'), '≤', 1.1],
  [
    'Restore ÷ fastest peer',
    SIZES,
    (of) => Math.max(...PEERS.map((peer) => of(`restore, beside ${peer}`) / of(`${peer} restore`))),
    '≤',
    0.75,
  ],
  ['Back to back ÷ floor', is('25 MB', '1 GB'), ratio('restore, back to back', 'floor'), '≤', 0.5],
  ['Back to back ÷ floor', is('26,000 files'), ratio('restore, back to back', 'floor'), '≤', 1],
  ['The command ÷ floor', SIZES, ratio('db-rewind restore', 'floor'), '≤', 0.7],
  [
    'Another snapshot ÷ cp and sync',
    is('1 GB'),
    ratio('restore of another snapshot', 'cp and sync'),
    '≤',
    0.25,
  ],
  ['Frozen ÷ pause and cp', both(is('1 GB'), reflinks), ratio('frozen', 'pause and cp'), '≤', 0.25],
  ['Template restore ÷ restore', is('1 GB'), ratio('template restore', 'restore'), '≥', 6],
  [
    'Template snapshot ÷ snapshot',
    both(is('1 GB'), reflinks),
    ratio('template snapshot', 'snapshot'),
    '≥',
    10,
  ],
  [
    'Snapshot at 10 GB ÷ at 1 GB',
    both(is('10 GB'), reflinks),
    (of) => of('snapshot') / of('snapshot', '1 GB'),
    '≤',
    1.5,
  ],
  [
    'Frozen ÷ pause and cp',
    (each) => is('26,000 files')(each) || !reflinks(each),
    ratio('frozen', 'pause and cp'),
    '≤',
    0.2,
  ],
  [
    'Native clone ÷ cp',
    is('26,000 files'),
    ratio('native clone', 'cp -a --reflink=always'),
    '≤',
    0.6,
  ],
  [
    'First snapshot ÷ cp and sync',
    (each) => !reflinks(each),
    ratio('snapshot', 'cp and sync'),
    '≤',
    1,
  ],
  [
    'Later snapshot ÷ with reflinks',
    is('copies of 1 GB', 'copies of 10 GB'),
    toReflinks('later snapshot'),
    '≤',
    1.5,
  ],
  ['Later fork ÷ with reflinks', is('copies of 1 GB'), toReflinks('fork in a later run'), '≤', 1.5],
  ['Reset after writes ÷ by hand', WITH_TABLES, ratio('after writes', 'by hand'), '≤', 0.25],
  ['Reset after writes ÷ by hand', WITH_KEYS, ratio('after writes', 'by hand'), '≤', 1],
  ['Reset after reads ÷ by hand', () => true, ratio('after reads', 'by hand'), '≤', 0.1],
  ['Reset ÷ restart', () => true, ratio('reset', 'restart'), '≤', 0.2],
  ['Reset after DDL ÷ template', () => true, ratio('after DDL', 'a template database'), '≤', 0.25],
  ...['after writes', 'after reads', 'after DDL'].map((name) => [
    `Reset ${name}: 1 GB ÷ none`,
    () => true,
    ratio(`${name}, beside 1 GB`, name),
    '≤',
    1.5,
  ]),
  ['Reset ÷ template database', is('fork of 25 MB'), ratio('reset', 'template database'), '≤', 0.3],
  [
    'Reset ÷ at 25 MB',
    is('fork of 1 GB', 'fork of 10 GB'),
    (of) => of('reset') / of('reset', 'fork of 25 MB'),
    '≤',
    1.5,
  ],
  [
    'Testcontainers ÷ forks',
    is('200 tests'),
    ratio('Vitest on Testcontainers', 'Vitest on forks'),
    '≥',
    4,
  ],
  [
    'Fork ÷ start on a ready volume',
    reflinks,
    ratio('fork create', 'start on a ready volume'),
    '≤',
    1.5,
  ],
  [
    'Redirect of a worker, ms',
    is('redirect'),
    (of) => of('a redirected worker') - of('a plain worker'),
    '≤',
    50,
  ],
  [
    'Check of an unchanged parent, ms',
    is('redirect'),
    (of) => of('check of an unchanged parent'),
    '≤',
    100,
  ],
  ['Relayed ÷ direct', () => true, ratio('query, relayed, µs', 'query, direct, µs'), '≤', 1.5],
  ['Refill writes, % of data', is('1 GB'), (of) => of('refill writes, % of data'), '≤', 5],
  [
    'Command overhead, ms',
    is('overheads'),
    (of) => of('db-rewind list') - of('node -e 0'),
    '≤',
    60,
  ],
  ['Idle memory, MB', () => true, (of) => of('idle memory, MB'), '≤', 90],
  ['Peak memory at 260,000 files, MB', is('overheads'), (of) => of('peak memory, MB'), '≤', 200],
  // Linear is 10. Half as much again is allowed for caches that no longer fit.
  [
    'Time for ten times the files',
    is('overheads'),
    ratio('snapshot of 260,000 files', 'snapshot of 26,000 files'),
    '≤',
    15,
  ],
];

export function printTargets(results) {
  console.log('\nTargets');
  for (const [what, applies, figure, sense, bound] of TARGETS) {
    for (const samples of results.filter(({ scenario }) => applies(scenario))) {
      const { type } = samples.scenario;
      const sibling = (data) =>
        results.find(({ scenario: s }) => s.type === type && s.data === data);
      const value = figure((name, data) =>
        median((data ? sibling(data) : samples)?.values[name] ?? []),
      );
      if (Number.isNaN(value)) continue;
      const verdict = (sense === '≤' ? value <= bound : value >= bound) ? 'met   ' : 'MISSED';
      const where = Object.values(samples.scenario).join(', ');
      console.log(
        `  ${verdict} ${what.padEnd(34)}${value.toFixed(2).padStart(7)} ${sense} ${String(bound).padEnd(5)} ${where}`,
      );
    }
  }
}
