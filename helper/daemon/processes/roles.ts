// What a container's processes are to each other.
import { posix } from 'node:path';
import type { ContainerProcesses, Process } from './inside';

type Family = Pick<ContainerProcesses, 'processes' | 'first'>;

const commandOf = ({ args: [program = ''] }: Process): string => posix.basename(program);

export const isShell = (process: Process): boolean =>
  /^-?(ba|a|da|z|k)?sh$/.test(commandOf(process));

/** Whether the process only keeps a container alive or passes its log on, and holds no data. */
export const isIdle = (process: Process): boolean =>
  /^(sleep|tail|cat|tee|tini|docker-init|dumb-init|catatonit)$/.test(commandOf(process));

/** Whether killing the process loses nothing. */
export const isSafeToKill = (process: Process): boolean =>
  isShell(process) || isIdle(process) || /^(su|sudo|runuser)$/.test(process.name);

/** The file that a shell is running. Undefined for any other process, and for `sh -c`. */
function scriptOf(process: Process): string | undefined {
  const words = isShell(process) ? process.args.slice(1) : [];
  const at = words.findIndex(
    (word, index) => !/^[-+]/.test(word) && !/^-\w*o$/.test(words[index - 1] ?? ''),
  );
  return words.slice(0, at).some((word) => /^-\w*c\w*$/.test(word)) ? undefined : words[at];
}

/** The parent comes first. */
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

export const descendantsOf = (family: Family, elders: Process[]): Process[] =>
  family.processes.filter((each) =>
    ancestorsOf(family, each).some(({ pid }) => elders.some((elder) => elder.pid === pid)),
  );

/** False for what `docker exec` started, such as a health check. */
export const isStartedByContainer = (family: Family, process: Process): boolean =>
  (ancestorsOf(family, process).at(-1) ?? process) === family.first;

/** The scripts that the container's own start is still running. */
export const runningScripts = (family: Family): string[] =>
  family.processes
    .filter((process) => isStartedByContainer(family, process))
    .flatMap((process) => scriptOf(process) ?? []);

/** Whether every process is waiting for ever, so that nothing will start a server. */
export function isOnlyWaiting({ processes }: Family): boolean {
  const isShortSleep = (process: Process): boolean =>
    commandOf(process) === 'sleep' && /^\d{0,2}(\.\d+)?s?$/.test(process.args[1] ?? '');
  const hasChild = ({ pid }: Process): boolean => processes.some(({ parent }) => parent === pid);
  return processes.every((process) =>
    isShell(process)
      ? hasChild(process) || process.args.length === 1
      : isIdle(process) && !isShortSleep(process),
  );
}

/** Whether the first process has only adopted this daemon, which a person may have started. */
export const isAdopted = ({ first }: Family, process: Process): boolean =>
  first !== undefined &&
  process.parent === first.pid &&
  process.session !== first.session &&
  (isShell(first) || isIdle(first));
