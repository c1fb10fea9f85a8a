// The postmaster's children, which say in their titles what they are.
import type { Process } from '../../processes/inside';
import type { Server } from '../engine';

/** `worker` is any other child, such as a client's backend, or autovacuum. */
export type Role = keyof typeof TITLES | 'worker';

// A client's title also has its database and address, so no user name can match these.
const TITLES = {
  checkpointer: /^checkpointer( performing shutdown checkpoint)?$/,
  startup: /^startup( recovering \S+)?$/,
  walWriter: /^walwriter$/,
  ioWorker: /^io worker \d+$/,
  statistics: /^stats collector$/,
  logger: /^logger$/,
  archiver: /^archiver( (archiving|last was|failed on) \S+)?$/,
  sender: /^wal ?sender /,
  receiver: /^wal ?receiver/,
};

/** A title may begin with the setting `cluster_name`. */
export function roleOf({ args }: Pick<Process, 'args'>): Role {
  const title = /^postgres: (?:.*: )?(.*?)\s*$/.exec(args.join(' '))?.[1] ?? '';
  const roles = Object.keys(TITLES) as (keyof typeof TITLES)[];
  return roles.find((role) => TITLES[role].test(title)) ?? 'worker';
}

/** As the first process of a container, the postmaster also adopts programs that are not its own. */
export const childrenOf = ({ inside, process }: Server, ...roles: Role[]): Process[] =>
  inside.processes.filter(
    (each) =>
      each.parent === process.pid && each.name === process.name && roles.includes(roleOf(each)),
  );

/** A new child has no title of its own until its client has said who it is. */
export const isLoggingIn = (server: Server): boolean =>
  childrenOf(server, 'worker').some(({ args }) =>
    /^(?!postgres: )| (initializing|authentication|startup)\s*$/.test(args.join(' ')),
  );
