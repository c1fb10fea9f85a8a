// How a server is held still. Snapshots, restores, forks and recovery all decide it here.

/**
 * `freeze` suspends a container's processes, which leaves its files as a crash would. `reload` shuts
 * the server's data down while its container keeps running. `restart` stops the container.
 */
export type Method = 'freeze' | 'reload' | 'restart';

/**
 * `copy`: the server goes on with its own files afterwards. `replace`: it gets other files.
 * `recover`: it gets the files that an interrupted or failed restore should have left it.
 */
export type Purpose = 'copy' | 'replace' | 'recover';

/** What is known of one container. Each objection is worded to follow "because". */
export interface Facts {
  /** The method that the request insists on. */
  requested?: 'freeze' | 'restart';
  /** Why it cannot be frozen at all. */
  freezeObjection?: string;
  /** Why a copy of its frozen files would lack data. */
  crashImageObjection?: string;
  /** True only once every check for a reload has passed. */
  canReload?: boolean;
  reloadObjection?: string;
}

export interface Choice {
  method: Method;
  /** Why a quicker method was not chosen. Unset where that needs no explanation. */
  reason?: string;
}

/** The quickest method that loses nothing. When a method fails, that is one more fact. */
export function choose(facts: Facts, purpose: Purpose): Choice {
  const { requested, freezeObjection, crashImageObjection, reloadObjection } = facts;
  const canReload = facts.canReload === true && reloadObjection === undefined;
  if (purpose === 'recover') return { method: 'restart' };
  if (purpose === 'replace') {
    if (requested === 'restart') return { method: 'restart', reason: 'that was asked for' };
    return canReload ? { method: 'reload' } : { method: 'restart', reason: reloadObjection };
  }
  if (freezeObjection) return { method: 'restart', reason: freezeObjection };
  if (requested) return { method: requested };
  if (!crashImageObjection) return { method: 'freeze' };
  if (canReload) return { method: 'reload', reason: crashImageObjection };
  const reasons = [crashImageObjection, reloadObjection].filter(Boolean);
  return { method: 'restart', reason: reasons.join(', and ') };
}
