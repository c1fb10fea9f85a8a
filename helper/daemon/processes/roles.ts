// What a container's processes are to each other.
import { posix } from 'node:path';
import type { Inside, Process } from './inside';

type Family = Pick<Inside, 'processes' | 'first'>;

const programOf = ({ args: [program = ''] }: Process): string => posix.basename(program);

export const isShell = (process: Process): boolean =>
  /^-?(ba|a|da|z|k)?sh$/.test(programOf(process));

/** It holds no data, and only keeps a container alive or passes its log on. */
export const isIdle = (process: Process): boolean =>
  /^(sleep|tail|cat|tee|tini|docker-init|dumb-init|catatonit)$/.test(programOf(process));

/** The file that a shell is running. Undefined for any other process, and for `sh -c`. */
export function scriptOf(process: Process): string | undefined {
  const words = isShell(process) ? process.args.slice(1) : [];
  const at = words.findIndex(
    (word, index) => !/^[-+]/.test(word) && !/^-\w*o$/.test(words[index - 1] ?? ''),
  );
  return words.slice(0, at).some((word) => /^-\w*c\w*$/.test(word)) ? undefined : words[at];
}

/** Nearest first. */
export function ancestorsOf({ processes }: Family, process: Process): Process[] {
  const found: Process[] = [];
  for (let child = process; found.length < processes.length;) {
    const { parent } = child;
    const next = processes.find(({ pid }) => pid === parent);
    if (!next) break;
    found.push((child = next));
  }
  return found;
}

/** False for what `docker exec` started, such as a health check. */
export const isStartedByContainer = (family: Family, process: Process): boolean =>
  (ancestorsOf(family, process).at(-1) ?? process) === family.first;

/** The scripts that the container's own start is still running. */
export const runningScripts = (family: Family): string[] =>
  family.processes
    .filter((process) => isStartedByContainer(family, process))
    .flatMap((process) => scriptOf(process) ?? []);

/** Nothing is left that would ever start a server: all that runs is waiting for ever. */
export function isAtRest({ processes }: Family): boolean {
  const isNapping = (process: Process): boolean =>
    programOf(process) === 'sleep' && /^\d{0,2}(\.\d+)?s?$/.test(process.args[1] ?? '');
  const hasChild = ({ pid }: Process): boolean => processes.some(({ parent }) => parent === pid);
  return processes.every((process) =>
    isShell(process)
      ? hasChild(process) || process.args.length === 1
      : isIdle(process) && !isNapping(process),
  );
}

/** The kernel counts a process's start in hundredths of a second. */
const LONG_AFTER_TICKS = 3000;

/** Started with `docker exec`. One that has detached itself shows that only by having come late. */
export function isStartedByHand(family: Family, process: Process): boolean {
  const { first } = family;
  if (!first || !isStartedByContainer(family, process)) return true;
  const isLate = Number(process.startedAt) - Number(first.startedAt) > LONG_AFTER_TICKS;
  return isLate && process.parent === first.pid && (isShell(first) || isIdle(first));
}
