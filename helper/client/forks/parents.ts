import type { ParentInfo, Selector } from '../../protocol';
import type { CallOptions } from '../call';
import { withAliases, type Destination } from '../redirect/environment';
import type { Route } from '../redirect/routes';
import type { Caller } from '../session';
import type { Lease } from './lease';

/**
 * A container's name or id, a Compose service or `project/service`; or all the databases of a
 * Compose project, where `.` is the project in `cwd`.
 */
export type Database = string | { project: string };

/** No such host can exist, and a driver's error shows its name. */
const NOWHERE = 'postgresql://rewind-sets-this-only-for-the-tests-of-its-project.invalid/none';

export function selectorOf(database: Database | undefined): Selector {
  // Plain JavaScript can pass anything, such as an unset variable. The helper words the refusal.
  if (typeof database === 'string') return { container: database };
  return { project: database?.project ?? '' };
}

export async function findParents(
  helper: Caller,
  database: Database,
  cwd: string,
  options: CallOptions,
): Promise<ParentInfo[]> {
  const parents = await helper.call('parents', selectorOf(database), { ...options, folder: cwd });
  return withAliases(parents, process.env, cwd);
}

export function destinationOf(parent: ParentInfo, lease: Lease, from?: Route['from']): Destination {
  const { container: _, ...addresses } = parent;
  return { route: { ...addresses, to: lease.port, from }, url: lease.fork?.url ?? NOWHERE };
}
