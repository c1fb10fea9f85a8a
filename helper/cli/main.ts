#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { printable } from '../client/format/values';
import { VERSION } from '../protocol';
import { addExport, addImport } from './commands/archive';
import { addCompact } from './commands/compact';
import { addDelete } from './commands/delete';
import { addDiff } from './commands/diff';
import { addDoctor } from './commands/doctor';
import { addFork } from './commands/fork';
import { addHelper } from './commands/helper';
import { addInspect } from './commands/inspect';
import { addList } from './commands/list';
import { addPin } from './commands/pin';
import { addPrepare } from './commands/prepare';
import { addPrune } from './commands/prune';
import { addRename } from './commands/rename';
import { addRestore } from './commands/restore';
import { addRun } from './commands/run';
import { addSnapshot } from './commands/snapshot';
import { addVerify } from './commands/verify';
import { EXIT_USAGE } from './terminal';

const program = new Command('db-rewind')
  .description('Snapshot and restore the databases that you run in Docker.')
  .usage('<container> | <command> [options]')
  .version(VERSION)
  .option('--json', 'print the result, or the error, as JSON')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({
    outputError: (text, write) => write(text.split('\n').map(printable).join('\n')),
  })
  .showHelpAfterError('Run "db-rewind --help" for usage.')
  .helpCommand(true)
  .addHelpText(
    'after',
    '\nA container is its name, an id of 12 or more characters, project/service, or, in a\n' +
      'Compose project’s folder, the service alone.',
  )
  .exitOverride();

const commands = [
  addSnapshot,
  addRestore,
  addInspect,
  addList,
  addDelete,
  addRename,
  addRun,
  addFork,
  addPrepare,
  addDiff,
  addVerify,
  addCompact,
  addPrune,
  addPin,
  addExport,
  addImport,
  addDoctor,
  addHelper,
];
for (const add of commands) add(program);

// A reader that has had enough, such as head, is no failure.
process.stdout.on('error', () => process.exit());

program.parseAsync().catch((error: unknown) => {
  if (!(error instanceof CommanderError)) throw error;
  process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
});
