// The editor reads icons and links out of plain strings. Users' text goes through one of these.
import { printable } from '../../helper/client/format/values';

/** For picker rows and the status bar, which draw `$(name)` as an icon unless it is escaped. */
export const withoutIcons = (text: string): string =>
  printable(text).replace(/\$\([a-z0-9-]+(~[a-z]+)?\)/gi, '\\$&');

/**
 * For notifications and prompts, which make `[text](command:…)` a link and have no escape.
 * An invisible word joiner breaks that pattern, and the icon's.
 */
export const inert = (text: string): string => printable(text).replace(/([\]$])\(/g, '$1\u2060(');

export const quoted = (name: string): string => `“${name}”`;

/** The end is kept too, since names that begin alike differ there. */
export function shortened(text: string, longest: number): string {
  const characters = Array.from(text);
  if (characters.length <= longest) return text;
  const kept = Math.floor(longest / 3);
  return `${characters.slice(0, longest - kept - 1).join('')}…${characters.slice(-kept).join('')}`;
}

export const listed = (names: string[]): string => new Intl.ListFormat('en-GB').format(names);

export const dotted = (...parts: (string | false | undefined)[]): string =>
  parts.filter(Boolean).join(' · ');

/** Lines for a plain-text tooltip or report. */
export const lines = (...parts: (string | false | undefined)[]): string =>
  parts.flatMap((part) => (typeof part === 'string' ? [printable(part)] : [])).join('\n');
