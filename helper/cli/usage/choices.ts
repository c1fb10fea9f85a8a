// "restore" without a container lists the snapshots to choose from.
import { createInterface } from 'node:readline';
import { Workplace } from '../../client/compose/workplace';
import { formatAge, plural } from '../../client/format/values';
import { expires, RewindError } from '../../protocol';
import { findDatabases } from '../databases';
import { currentFolder, openSession } from '../invoke';
import { table, writeLines } from '../terminal';
import { commandLine, isOption } from './words';

const MOST_SNAPSHOTS = 10;

export interface Choices {
  heading: string;
  /** `args` name the snapshot by its id, so that it is the one shown even if a name has moved since. */
  rows: { command: string; note: string; args: string[] }[];
  remarks: string[];
}

/** `args` are what the user has typed. Undefined if the helper cannot be asked. */
export async function findChoices(args: string[]): Promise<Choices | undefined> {
  const folder = currentFolder();
  const isProjectFolder = folder !== undefined && new Workplace(folder).project !== undefined;
  // A mere slip should not start a helper, or ask for a password.
  const session = openSession(isProjectFolder ? undefined : 'never');
  const all = await findDatabases(session, folder)
    .catch((error: unknown): undefined => {
      if (!(error instanceof RewindError)) throw error;
    })
    .finally(() => session.close());
  if (!all) return undefined;

  const completed = (...words: string[]): string[] => [
    ...args,
    ...(words.some(isOption) && !args.includes('--') ? ['--'] : []),
    ...words,
  ];
  const isLocal = isProjectFolder || all.some(({ isHere }) => isHere);
  const shown = all.filter(({ isHere, removed }) => (isHere || !isLocal) && !removed);
  const { rows, remarks }: Omit<Choices, 'heading'> = { rows: [], remarks: [] };
  if (isLocal && shown.length === 0)
    remarks.push(
      'This folder’s project has no database container. Start it with "docker compose up -d".',
    );
  for (const { ref, owner, snapshots } of shown) {
    const taken = snapshots.filter((each) => !expires(each));
    for (const { id, name, createdAt, problem } of taken.slice(0, MOST_SNAPSHOTS))
      rows.push({
        command: commandLine(completed(ref, /\p{Cc}/u.test(name) ? id : name)),
        note: problem?.message ?? `taken ${formatAge(createdAt)}`,
        args: completed(owner, id),
      });
    const more = taken.length - MOST_SNAPSHOTS;
    if (taken.length === 0) remarks.push(`${ref} has no snapshots yet.`);
    if (more > 0)
      remarks.push(`${ref} has ${plural(more, 'older snapshot')}, which "db-rewind list" shows.`);
  }
  return { heading: isLocal ? 'In this folder’s project:' : 'In Docker:', rows, remarks };
}

/** For where nobody can be asked. */
export const listChoices = ({ heading, rows, remarks }: Choices): string[] => [
  ...(rows.length > 0 ? [heading] : []),
  ...table(rows.map(({ command, note }) => ['', command, `# ${note}`])),
  ...remarks,
];

/** There is no default, even for a list of one. Gives the arguments to run. */
export async function askWhich({ heading, rows, remarks }: Choices): Promise<string[] | undefined> {
  const lines = table(rows.map(({ command, note }, index) => ['', `${index + 1}`, command, note]));
  writeLines(process.stderr, [heading, ...lines, ...remarks]);
  process.stderr.write('Type a number to run that command, or Enter to cancel: ');
  // The terminal does the editing, so Ctrl-C ends the process as usual.
  const reader = createInterface({ input: process.stdin, terminal: false });
  const answer = await new Promise<string>((resolve) => {
    reader.once('line', resolve).once('close', () => resolve(''));
  });
  reader.close();
  return /^\d+$/.test(answer.trim()) ? rows[Number(answer) - 1]?.args : undefined;
}
