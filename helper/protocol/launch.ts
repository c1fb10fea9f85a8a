// What a launcher and the helper that it starts agree on, before any JSON-RPC is spoken.

/** Small heap generations, and a collection once it is left alone, keep an idle helper small. */
export const NODE_FLAGS = ['--max-semi-space-size=1', '--v8-pool-size=1', '--expose-gc'];

/** Ends the message of a helper that cannot reach Docker's data. Only text gets through sudo. */
export const NOT_THIS_MACHINE = 'which is not on this machine.';

export const HELPER_CONTAINER = 'db-rewind-helper';

/** Paths inside the helper's container. */
export const CONTAINED = {
  home: '/.db-rewind',
  socket: '/.db-rewind/helper.sock',
  dockerSocket: '/.db-rewind/docker.sock',
  hostView: '/.db-rewind/host',
};

/** All that a helper needs, relative to its home, for one of Node's names for a processor. */
export const helperFiles = (arch: string): string[] => ['helper.js', `native/linux-${arch}.node`];

export interface ContainedSettings {
  dataRoot: string;
  /** The folders that hold bind-mounted data. Even when empty, the machine's root can be read. */
  folders?: string[];
  /** False where Docker cannot mount any of the host's folders. */
  mayAskForFolders: boolean;
  idleMs?: number;
}

/** The first line on each connection to a helper in a container. Every release must read it. */
export interface Greeting {
  /** False when it is on its way out, and takes no more clients. */
  serving: boolean;
  /** It has come across data that it cannot see: a successor should have these mounted. */
  folders?: string[];
}
