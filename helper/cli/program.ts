// The commands, in the order and the groups in which --help shows them.
import { Command, type CommandUnknownOpts } from 'commander';
import { VERSION } from '../protocol';
import { addCompact } from './commands/compact';
import { addCompletion } from './commands/completion';
import { addDelete } from './commands/delete';
import { addDiff } from './commands/diff';
import { addDoctor } from './commands/doctor';
import { addExport } from './commands/export';
import { addFork } from './commands/fork';
import { addHelper } from './commands/helper';
import { addImport } from './commands/import';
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
import { writeText } from './streams';
import { addHelp } from './usage/help';
import { UsageError } from './usage/words';

const GROUPS = {
  'Everyday:': [addSnapshot, addRestore, addList, addDiff, addDelete],
  'Tests:': [addRun, addFork, addPrepare],
  'Looking after snapshots:': [
    addRename,
    addPin,
    addPrune,
    addCompact,
    addVerify,
    addExport,
    addImport,
  ],
  'Set-up:': [addInspect, addDoctor, addCompletion, addHelper],
};

export function buildProgram(): Command {
  const program = new Command('db-rewind')
    .usage('<container> | <command> [options]')
    .version(VERSION, '-V, --version', 'show the version')
    .option('--json', 'print the result, or the error, as JSON')
    .helpOption('-h, --help', 'show help')
    .configureOutput({
      writeOut: (text) => writeText(process.stdout, text),
      // These are worded in usage/mistake.ts.
      outputError: () => undefined,
    });
  for (const [heading, commands] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of commands) add(program);
  }
  program.helpCommand('help [command]', 'show a command’s arguments and options');
  for (const command of withDescendants(program)) {
    addHelp(command);
    command.exitOverride((error) => {
      // Commander begins each message with this word.
      const message = error.message.replace(/^error: /, '');
      throw error.exitCode === 0 ? error : new UsageError(command, message, error.code);
    });
  }
  return program;
}

const withDescendants = (command: CommandUnknownOpts): CommandUnknownOpts[] => [
  command,
  ...command.commands.flatMap(withDescendants),
];
