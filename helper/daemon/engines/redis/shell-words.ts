// Just enough of the shell to find an option's value in a command or a start script.
import { withoutNewline, type Environment } from '../credentials';

// The scripts are not trusted. Each character can match in one way only, so no text takes long.
const SUBSTITUTION = String.raw`\$\([^)]{0,500}\)`;
const IN_QUOTES = String.raw`(?:${SUBSTITUTION}|\\.|(?!${SUBSTITUTION})[^"\\])*`;
const WORD = new RegExp(
  String.raw`(?:${SUBSTITUTION}|\$\{[^}]{0,500}\}|\x60[^\x60]*\x60|"${IN_QUOTES}"|'[^']*'|\\.|[^\s;&|<>()"'\x60\\])+`,
  'g',
);
const PART = new RegExp(
  String.raw`'([^']*)'|"(${IN_QUOTES})"|(?:${SUBSTITUTION}|\\.|[^"'\\])+`,
  'g',
);
const MAX_VALUE_LENGTH = 4096;
const EXPANSION =
  /\\(.)|\$\((?:cat\s|<)([^)]{0,500})\)|`cat\s+([^`]*)`|\$\{(\w+)(?::?([-=?])([^}]{0,500}))?\}|\$(\w+)|[^\\$`]+|./gs;

/** Variables and `$(cat file)` are filled in. Assignments count for the words that follow. */
export async function shellWords(
  script: string,
  environment: Environment,
  readFile: (path: string) => Promise<string | undefined>,
): Promise<string[]> {
  const variables = { ...environment };
  const unquote = async (word: string): Promise<string> => {
    let value = '';
    for (const [part, literal, quoted] of word.matchAll(PART))
      value += literal ?? (await expand(quoted ?? part));
    return value;
  };
  const expand = async (text: string): Promise<string> => {
    let value = '';
    for (const match of text.matchAll(EXPANSION)) {
      const [plain, escaped, file, ticked, braced, operator, fallback = '', bare] = match;
      const [path, name] = [file ?? ticked, braced ?? bare];
      if (path !== undefined)
        value += withoutNewline(await readFile(await unquote(path.trim()))) ?? '';
      else if (name !== undefined) value += variables[name] || (operator === '?' ? '' : fallback);
      else value += escaped ?? plain;
    }
    return value;
  };

  const words: string[] = [];
  const code = script.replace(/\\\r?\n/g, ' ').replace(/^\s*#.*/gm, '');
  for (const raw of code.match(WORD) ?? []) {
    const word = await unquote(raw);
    const name = /^([A-Za-z_]\w*)=/.exec(raw)?.[1];
    if (name) variables[name] = word.slice(name.length + 1, MAX_VALUE_LENGTH);
    words.push(word);
  }
  return words;
}
