// Holding a fork still for a snapshot or a mark. It is a group of one, and needs no journal.
import { Operation } from '../context/operation';
import { CopyGroup, type CopyGroupOptions } from '../servers/copy-group';
import type { Fork } from './fork';

export function groupOfFork(
  fork: Fork,
  operation: Operation,
  options: Pick<CopyGroupOptions, 'mode' | 'mayLackMemory'> = {},
): CopyGroup {
  const { database } = fork.server;
  const container = { ...database.container, name: fork.name, ports: {} };
  return new CopyGroup(fork.template.context, operation, [{ ...database, container }], {
    ...options,
    targets: [],
    restarter: { stop: () => fork.stopServer(), start: () => fork.startServer() },
  });
}
