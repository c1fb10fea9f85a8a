// Guesses at what a mistyped word meant. They are for hints, and are never acted on.
import levenshtein from 'damerau-levenshtein';

/** Longer words are no slips, and comparing them takes quadratic time. */
const LONGEST = 200;

/** The candidate that differs only in case, or else by a slip or two, or else begins with `word`. */
export function closest(word: string, candidates: string[]): string | undefined {
  const fold = (text: string): string => text.normalize().toLowerCase();
  const typed = fold(word);
  if (typed.length > LONGEST) return undefined;
  const allowed = typed.length < 3 ? 0 : typed.length < 6 ? 1 : 2;
  const scoreOf = (known: string): number => {
    const isPartial = typed.length > 1 && known.startsWith(typed);
    const isNear = Math.abs(known.length - typed.length) <= allowed;
    const edits = isNear ? levenshtein(typed, known).steps : Infinity;
    return Math.min(edits <= allowed ? edits : Infinity, isPartial ? 1.5 : Infinity);
  };
  return candidates
    .filter((candidate) => candidate !== word)
    .map((candidate) => ({ candidate, score: scoreOf(fold(candidate)) }))
    .filter(({ score }) => score < Infinity)
    .sort((a, b) => a.score - b.score)[0]?.candidate;
}

/** The sentence that opens a hint, with its space, or nothing. */
export function didYouMean(word: string | undefined, candidates: string[]): string {
  const guess = word === undefined ? undefined : closest(word, candidates);
  return guess === undefined ? '' : `Did you mean "${guess}"? `;
}
