// Reading Compose's files: their text, and the variables in it.
import { readFileSync } from 'node:fs';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { parse } from 'dotenv';
import { attempt, isFile } from '../files';
import type { Variables } from '../redirect/routes';

/**
 * Empty for what cannot be read, and for a pipe, which would wait for a writer. The decoder follows
 * a byte order mark, as in the UTF-16 that Windows PowerShell writes.
 */
export const readText = (path: string): string =>
  (isFile(path) && attempt(() => legacyHookDecode(readFileSync(path)))) || '';

/** Adds the variables of a .env file. Those that are set already keep their values. */
export function withEnvFile(known: Variables, path: string): Variables {
  const added: Variables = {};
  for (const [name, value] of Object.entries(parse(readText(path))))
    added[name] = interpolate(value, { ...added, ...known });
  return { ...added, ...known };
}

/** Compose's `$NAME`, `${NAME}` and `$$`, and its `-`, `+` and `?` with or without a colon. */
export function interpolate(text: string, variables: Variables): string {
  const [found] = /\$(\$|[A-Za-z_]\w*|\{)/.exec(text) ?? [];
  if (found === undefined) return text;
  const start = text.indexOf(found);
  const end = found === '${' ? closingBrace(text, start) + 1 : start + found.length;
  if (end === 0) return text;
  const expression = found === '${' ? text.slice(start + 2, end - 1) : found.slice(1);
  const value = found === '$$' ? '$' : evaluate(expression, variables);
  return text.slice(0, start) + value + interpolate(text.slice(end), variables);
}

function closingBrace(text: string, start: number): number {
  for (let index = start, depth = 0; index < text.length; index++) {
    if (text[index] === '{') depth++;
    else if (text[index] === '}' && --depth === 0) return index;
  }
  return -1;
}

function evaluate(expression: string, variables: Variables): string {
  const [, name = '', colon, operator, word = ''] =
    /^(\w*)(:?)([-+?]?)(.*)$/s.exec(expression) ?? [];
  const value = variables[name];
  const isSet = colon ? Boolean(value) : value !== undefined;
  if (operator === '+') return isSet ? interpolate(word, variables) : '';
  return operator === '-' && !isSet ? interpolate(word, variables) : (value ?? '');
}
