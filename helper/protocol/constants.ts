declare const REWIND_VERSION: string;
export const VERSION: string = REWIND_VERSION;

export const MAX_NAME_LENGTH = 200;
export const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
/** Of an archive. `CHUNKS_IN_FLIGHT` of them stay under the cap on messages. */
export const CHUNK_BYTES = 1024 * 1024;
export const CHUNKS_IN_FLIGHT = 3;

/** How many forks one helper runs at a time, unless a request sets another limit. */
export const DEFAULT_MAX_FORKS = 32;
export const HIGHEST_MAX_FORKS = 256;
/** For a fork that no connection has leased. */
export const DEFAULT_FORK_TTL_SECONDS = 2 * 3600;

/** The version of Docker's API that requests ask for, where Docker speaks it. */
export const DOCKER_API_VERSION = '1.47';

/** Marks Rewind's own containers, which no listing shows. */
export const INTERNAL_LABEL = 'rewind.internal';
/** Holds each helper's socket and log. Only root can write it, so clients can trust what is there. */
export const RUNTIME_DIRECTORY = '/run/db-rewind';

/** The snapshot that holds the user's data while tests run on the database itself. */
export const PRESERVED = 'before the tests';
