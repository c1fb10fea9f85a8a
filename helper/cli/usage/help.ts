// What --help says beyond the commands' own definitions.
import type { CommandUnknownOpts } from 'commander';
import { pathOf } from './words';

const OPENING = `Snapshot and restore the databases that you run in Docker.

  db-rewind snapshot db seeded          save the data of db as "seeded"
  db-rewind restore db seeded           go back to it
  db-rewind run db seeded -- npm test   go back to it, then run a command
`;

/** By name, for arguments that say nothing of themselves, or only give their default. */
const ARGUMENTS: Partial<Record<string, string>> = {
  container:
    'a container’s name or id, project/service, or a service of this folder’s Compose project',
  name: 'a snapshot’s name or id',
  snapshot: 'a snapshot’s name or id',
  'new-name': 'any text of up to 200 characters',
  fork: 'a fork’s name or id',
  command: 'the program to run, and its arguments',
};

/** Wrapped for 80 columns. */
const CLOSINGS: Partial<Record<string, string>> = {
  '': `A container is its name, an id of 12 or more characters, project/service, or, in
a Compose project’s folder, the service alone. Given alone, it is inspected,
unless a command has that name.

The exit code is 0 when done, 1 on failure and 2 for wrong usage.`,
  snapshot: `A name is any text of up to 200 characters. Put -- before one that begins with a
dash. With --mode auto, the database is paused where that is safe, and stopped
cleanly otherwise. "--reflink always" fails where it would have to copy.
"--reflink never" makes a copy that shares no blocks.

Examples:
  db-rewind snapshot db "before the migration"
  db-rewind snapshot --project . seeded`,
  restore: `It returns when the database answers. Without a name it takes the latest
snapshot that a person took, or else the latest automatic or prepared one.
Without a container it lists this folder’s snapshots to choose from.
REWIND_STANDBY=off prepares no copy for the next restore.

Examples:
  db-rewind restore db seeded --dry-run
  db-rewind restore db seeded --from shop/db`,
  undo: `The data that it replaces becomes the newest undo point, so a second undo
redoes. "list --all" shows older undo points, and "restore" takes their names.`,
  list: `SIZE is the length of a snapshot’s files. FREES is the disk that deleting it
alone would give back, and is "-" until that has been measured.`,
  diff: `Rows and schema are compared for Postgres, MySQL and MariaDB, on a fork of each
side. For other engines, files are compared.`,
  delete: `A pin does not stop it, and it cannot be undone. A snapshot that a newer Rewind
made is never deleted, even with --force.`,
  run: `With --fork, what would have reached the container reaches a fork, and its data
is saved in a checkpoint first. If the command writes to the container and never
uses the fork, the exit code is 1.

Examples:
  db-rewind run db seeded -- npm test
  db-rewind run db seeded --fork -- npm test
  db-rewind run --project . seeded --fork -- pytest
  db-rewind run db seeded --preserve -- docker compose run app npm test`,
  'fork create': `A fork is a separate server on a copy of the snapshot. It changes neither the
snapshot nor the container. REWIND_MAX_FORKS limits how many run (default: 32).

Example:
  psql "$(db-rewind fork create db seeded --ttl 30m)"`,
  prepare: `Example:
  db-rewind prepare db seeded --inputs 'migrations/**' -- npm run migrate`,
  prune: `Give --keep, --older-than or both. With both, it deletes only snapshots that
match both. Undo points stay, unless you name a container that has been removed
and give --keep 0. "doctor" shows what removed containers hold.

Examples:
  db-rewind prune db --keep 5 --dry-run
  db-rewind prune --older-than 30d`,
  compact: `Contents stay as they are. A snapshot that is damaged, or from a newer Rewind,
is skipped with a warning. It is refused while the container has forks.`,
  verify: `Checksums are recorded when the helper is next idle after a snapshot. The exit
code is 1 if any snapshot is damaged or cannot be read, and the others are
checked all the same. One that has no checksums yet does not fail.`,
  export: `A name that ends in .tar gets a plain tar, and any other gets gzip. The file is
readable only by you, because it holds the database’s passwords too. With "-",
the result and any JSON go to standard error.

Examples:
  db-rewind export db seeded seeded.tar.gz
  db-rewind export --project . seeded shop.tar.gz
  db-rewind export db seeded - | ssh other db-rewind import db -`,
  import: `It takes Rewind’s own archives, a tar with a data directory anywhere in it, the
files of "pg_basebackup -Ft", a Redis dump and a SQLite database. Each may be
compressed with gzip, zstd, xz or bzip2. The files get the live data’s owner.
The live data does not change until you restore the snapshot.

Examples:
  db-rewind import db volume.tar.zst "from staging"
  db-rewind import db base.tar pg_wal.tar
  db-rewind import --project . shop.tar.gz`,
  doctor: 'The exit code is 1 if a check fails, and 0 if there are only warnings.',
  completion: `For bash, add this to ~/.bashrc:
  eval "$(db-rewind completion bash)"
For zsh, add this to ~/.zshrc:
  eval "$(db-rewind completion zsh)"`,
};

export function addHelp(command: CommandUnknownOpts): void {
  command.configureHelp({
    showGlobalOptions: true,
    // Arguments are in each command's own help, and would leave no room for the descriptions.
    subcommandTerm: (each) => [each.name(), ...each.aliases().slice(0, 1)].join(', '),
  });
  for (const argument of command.registeredArguments) {
    if (/^(\(|$)/.test(argument.description))
      argument.description = `${ARGUMENTS[argument.name()] ?? ''} ${argument.description}`.trim();
  }
  if (!command.parent) command.addHelpText('before', OPENING);
  const closing = CLOSINGS[pathOf(command).join(' ')];
  if (closing) command.addHelpText('after', `\n${closing}`);
}
