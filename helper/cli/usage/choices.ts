// What could stand for a container, snapshot or fork that a command line lacks.
import { createInterface } from 'node:readline';
import { isatty } from 'node:tty';
import type { CommandUnknownOpts } from 'commander';
import { Workplace } from '../../client/compose/workplace';
import { formatAge, plural } from '../../client/format/values';
import type { Session } from '../../client/session';
import { expires, RewindError, type SnapshotInfo } from '../../protocol';
import { findDatabases } from '../databases';
import { currentFolder, openSession } from '../invoke';
import { table, writeLines } from '../terminal';
import { commandLine, isOption, kindOf, pathOf } from './words';

const MOST_SNAPSHOTS = 10;
/** These also work on what a removed container has left. */
const NEED_NO_CONTAINER = [
  'delete',
  'rename',
  'pin',
  'unpin',
  'verify',
  'compact',
  'export',
  'diff',
];

interface Row {
  /** What to type. */
  words: string[];
  /** The same with ids, so that what runs is what was shown, even if a name has moved since. */
  exact: string[];
  note: string;
}

interface Offer {
  heading: string;
  rows: Row[];
  remarks: string[];
}

export interface Choices {
  /** Set if there is a terminal, and a choice would complete the command. Gives the whole arguments. */
  ask?: () => Promise<string[] | undefined>;
  commands: string[];
  /** For where nobody can be asked. */
  listing: string[];
}

/** Nothing if the helper cannot say: the mistake is then reported as it is. */
export async function findChoices(
  command: CommandUnknownOpts,
  args: string[],
): Promise<Choices | undefined> {
  const missing = command.registeredArguments.slice(command.args.length);
  const kinds = missing.map(kindOf);
  if (kinds[0] === undefined || kinds[0] === 'file') return undefined;
  // Restore would take the latest, but that is not what a person who has named nothing has chosen.
  const wantsSnapshot =
    command.name() === 'restore' ||
    missing.some((each) => each.required && kindOf(each) === 'snapshot');
  const { project, from } = command.opts();
  if (from !== undefined || (project && kinds[0] === 'container')) return undefined;

  const folder = currentFolder();
  const isProjectFolder = folder !== undefined && new Workplace(folder).project !== undefined;
  // A mere slip should not start a helper, or ask for a password.
  const mayStart = kinds[0] === 'snapshot' || (kinds[0] === 'container' && isProjectFolder);
  const session = openSession(mayStart ? undefined : 'never');
  let offer: Offer;
  try {
    if (kinds[0] === 'fork') offer = await forks(session);
    else if (kinds[0] === 'container')
      offer = await databases(session, command, wantsSnapshot, isProjectFolder);
    else {
      const [name = ''] = command.args;
      const selector = project ? { project: name } : { container: name };
      const all = await session.call('list', selector, { folder });
      offer = { heading: `Snapshots of ${name}`, ...snapshotRows(name, all, !project) };
    }
  } catch (error) {
    if (error instanceof RewindError) return undefined;
    throw error;
  } finally {
    await session.close();
  }

  const { heading, rows, remarks } = offer;
  const stillMissing = missing.slice(rows[0]?.words.length).filter(({ required }) => required);
  const placeholders = stillMissing.map((each) =>
    each.name() === 'command' ? ' -- <command>' : ` <${each.name()}>`,
  );
  const commands = rows.map(
    ({ words }) => commandLine(extended(args, words)) + placeholders.join(''),
  );
  const lines = table(rows.map(({ note }, index) => ['', commands[index] ?? '', `# ${note}`]));
  const canAsk = rows.length > 0 && stillMissing.length === 0 && isatty(0) && isatty(2);
  return {
    commands,
    ask: canAsk ? () => askWhich(offer, commands, args) : undefined,
    listing: [...(rows.length > 0 ? [`${heading}:`, ...lines] : []), ...remarks],
  };
}

/** There is no default, even for a list of one. */
async function askWhich(
  { heading, rows, remarks }: Offer,
  commands: string[],
  args: string[],
): Promise<string[] | undefined> {
  const lines = table(
    rows.map(({ note }, index) => ['', String(index + 1), commands[index] ?? '', note]),
  );
  writeLines(process.stderr, [`${heading}:`, ...lines, ...remarks]);
  process.stderr.write('Type a number to run that command, or Enter to cancel: ');
  // The terminal does the editing, so Ctrl-C ends the process as usual.
  const reader = createInterface({ input: process.stdin, terminal: false });
  const answer = await new Promise<string>((resolve) => {
    reader.once('line', resolve).once('close', () => resolve(''));
  });
  reader.close();
  const row = /^\d+$/.test(answer.trim()) ? rows[Number(answer) - 1] : undefined;
  return row && extended(args, row.exact);
}

const extended = (args: string[], words: string[]): string[] => [
  ...args,
  ...(words.some(isOption) && !args.includes('--') ? ['--'] : []),
  ...words,
];

async function databases(
  session: Session,
  command: CommandUnknownOpts,
  wantsSnapshot: boolean,
  isProjectFolder: boolean,
): Promise<Offer> {
  const all = await findDatabases(session, currentFolder());
  const isLocal = isProjectFolder || all.some(({ isHere }) => isHere);
  const takesRemoved = NEED_NO_CONTAINER.includes(pathOf(command).join(' '));
  const shown = all.filter(
    ({ isHere, removed }) => (isHere || !isLocal) && (takesRemoved || !removed),
  );
  const rows: Row[] = [];
  const remarks: string[] = [];
  if (isLocal && shown.length === 0)
    remarks.push(
      'This folder’s project has no database container. Start it with "docker compose up -d".',
    );
  for (const { ref, owner, snapshots } of shown) {
    const taken = snapshots.filter((each) => !expires(each));
    if (wantsSnapshot) {
      const its = snapshotRows(ref, taken, true);
      for (const { words, exact, note } of its.rows)
        rows.push({ words: [ref, ...words], exact: [owner, ...exact], note });
      remarks.push(...its.remarks);
    } else {
      const note = `${owner}, ${plural(taken.length, 'snapshot')}`;
      rows.push({ words: [ref], exact: [owner], note });
    }
  }
  return { heading: isLocal ? 'In this folder’s project' : 'In Docker', rows, remarks };
}

function snapshotRows(whose: string, all: SnapshotInfo[], byId: boolean): Omit<Offer, 'heading'> {
  // A project's snapshot has a part for each database.
  const distinct = all.filter(
    ({ name }, index) => all.findIndex((each) => each.name === name) === index,
  );
  const more = distinct.length - MOST_SNAPSHOTS;
  return {
    rows: distinct.slice(0, MOST_SNAPSHOTS).map(({ id, name, createdAt, problem }) => ({
      words: [/\p{Cc}/u.test(name) ? id : name],
      exact: [byId ? id : name],
      note: problem?.message ?? `taken ${formatAge(createdAt)}`,
    })),
    remarks: [
      ...(all.length === 0 ? [`${whose} has no snapshots yet.`] : []),
      ...(more > 0
        ? [`${whose} has ${plural(more, 'older snapshot')}, which "db-rewind list" shows.`]
        : []),
    ],
  };
}

async function forks(session: Session): Promise<Offer> {
  const rows = (await session.call('listForks', {})).map(({ id, name, owner }) => ({
    words: [name],
    exact: [id],
    note: `a fork of ${owner}`,
  }));
  return { heading: 'Forks', rows, remarks: rows.length > 0 ? [] : ['There are no forks.'] };
}
