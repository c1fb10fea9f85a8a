import type { Container } from '../../docker/containers';
import type { Database, Files, Refusal } from '../database';

/** The settings that decide whether a server will use some files. Manifests keep it: no secrets. */
export type Setup = Partial<Record<string, string>>;

/** A snapshot that is about to be restored. */
export interface SavedData {
  /** The snapshot's files, at the container's paths. */
  files: Files;
  /** Unset for imports, and for snapshots that older releases took. */
  setup?: Setup;
  mode: 'freeze' | 'stop';
}

/** A change to the copy that a restore puts in place. Both names are in the data directory. */
export type Conversion = { remove: string } | { copy: string; to: string };

export interface Reconciliation {
  refusal?: Refusal;
  warning?: string;
  conversions?: Conversion[];
}

/** Whether a server will use the files of a snapshot as they are. */
export interface Compatibility {
  /** The version of the server in the container's image. */
  serverVersion(container: Container): string | undefined;
  /** The version that the data files state for themselves. */
  dataVersion?(database: Database): Promise<string | undefined>;
  /** A lower bound on the version of imported files, for when nothing else states one. */
  lastUpgradeVersion?(database: Database): Promise<string | undefined>;
  canOpen(dataVersion: string, serverVersion: string): boolean;
  /** The variables from which its images take the users and passwords that they put in the data. */
  loginVariables?: string[];
  /** `remembered` is what this gave when the container's server last ran. */
  setupOf?(database: Database, remembered?: Setup): Promise<Setup>;
  /** Says what a snapshot needs before a server with this set-up can use it, or why it cannot. */
  reconcile?(
    saved: SavedData,
    setup: Setup,
    dataPath: string,
  ): Reconciliation | Promise<Reconciliation>;
}
