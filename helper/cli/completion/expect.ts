// What may come next on a command line, going by the commands' definitions alone.
import type { CommandUnknownOpts, Option } from 'commander';
import type { Selector } from '../../protocol';
import { commandNamed, isOption, kindNamed, kindOf, type Kind } from '../usage/words';

export interface Expectation {
  /** Commands, options or an option's choices, each with its description. */
  fixed?: [string, string][];
  kind?: Kind | 'project';
  /** Whose snapshots. */
  selector?: Selector;
  /** The "--option=" that the word begins with. */
  lead?: string;
  /** A "--" has been typed, so a name may begin with a dash. */
  isLiteral?: boolean;
}

interface Parsed {
  command: CommandUnknownOpts;
  operands: string[];
  /** By long name. */
  given: Map<string, string>;
  /** The option whose value comes next. */
  pending?: Option;
  isLiteral: boolean;
}

/** `before` are the finished words after the program's name. */
export function expectation(
  program: CommandUnknownOpts,
  before: string[],
  current: string,
): Expectation {
  const parsed = parse(program, before);
  const { command, operands, pending, isLiteral } = parsed;
  if (!isLiteral && current.startsWith('-') && (!pending || pending.variadic)) {
    const [, flag] = /^(--[^=]+)=/.exec(current) ?? [];
    if (flag === undefined)
      return { fixed: optionsOf(command).map(({ long = '', description }) => [long, description]) };
    const option = optionNamed(command, flag);
    return option ? { ...valueOf(option, parsed), lead: `${flag}=` } : {};
  }
  if (pending) return valueOf(pending, parsed);
  if (command.commands.length > 0) {
    if (operands.length > 0) return {};
    const visible = command.createHelp().visibleCommands(command);
    const fixed = visible.map((each): [string, string] => [each.name(), each.description()]);
    // A container alone is inspected, but looking for those would slow down every first word.
    const isContainer = !command.parent && !fixed.some(([name]) => name.startsWith(current));
    return isContainer ? { kind: 'container' } : { fixed };
  }
  const all = command.registeredArguments;
  const argument =
    all.slice(0, operands.length).find(({ variadic }) => variadic) ?? all[operands.length];
  if (argument?.argChoices) return choices(argument.argChoices);
  return { ...named(kindOf(argument), parsed), isLiteral };
}

function parse(program: CommandUnknownOpts, words: string[]): Parsed {
  const parsed: Parsed = { command: program, operands: [], given: new Map(), isLiteral: false };
  for (const word of words) {
    const { command, operands, given, pending, isLiteral } = parsed;
    if (pending && !(pending.variadic && isOption(word))) {
      given.set(pending.name(), word);
      if (!pending.variadic) parsed.pending = undefined;
    } else if (!isLiteral && isOption(word)) {
      const [flag = '', ...value] = word.split('=');
      const option = optionNamed(command, flag);
      if (option) given.set(option.name(), value.join('='));
      parsed.pending = option?.required && value.length === 0 ? option : undefined;
      parsed.isLiteral = word === '--';
    } else {
      const inner = operands.length === 0 ? commandNamed(command, word) : undefined;
      if (inner) parsed.command = inner;
      else if (command.parent || word !== 'help') operands.push(word);
    }
  }
  return parsed;
}

function optionsOf(command: CommandUnknownOpts): Option[] {
  const help = command.createHelp();
  return [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)];
}

const optionNamed = (command: CommandUnknownOpts, flag: string): Option | undefined =>
  optionsOf(command).find(({ long, short }) => flag === long || flag === short);

const choices = (all: string[]): Expectation => ({ fixed: all.map((each) => [each, '']) });

function valueOf(option: Option, parsed: Parsed): Expectation {
  if (option.argChoices) return choices(option.argChoices);
  const placeholder = /<([\w-]+)/.exec(option.flags)?.[1];
  // An option's <name> may be that of anything, such as a variable.
  const isOther = placeholder === 'name' && !option.name().includes('snapshot');
  return isOther ? {} : named(kindNamed(placeholder), parsed);
}

function named(kind: Kind | undefined, { operands, given }: Parsed): Expectation {
  const isProject = given.has('project');
  if (kind === 'container') return { kind: isProject ? 'project' : kind };
  if (kind !== 'snapshot') return { kind };
  const whose = given.get('from') ?? operands[0];
  return whose ? { kind, selector: isProject ? { project: whose } : { container: whose } } : {};
}
