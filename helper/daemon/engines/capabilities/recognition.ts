/**
 * How to tell that a container runs this database. A running server decides. The command line,
 * the image and the variables are hints, for when none runs.
 */
export interface Recogniser {
  /** Matches the name of its server's processes. */
  serverNames: RegExp;
  /** Matches the arguments of such a process that serves no data: a check, or a first set-up. */
  notServing?: RegExp;
  /** Matches the other programs that an image runs before its server. */
  setUpPrograms?: RegExp;
  /**
   * Whether these are the arguments that its images give their temporary server. `isEarly`: it is a
   * daemon, and the image's entry point has yet to run the container's own server.
   */
  looksTemporary?(args: string[], isEarly: boolean): boolean;
  /** Matches the program that a container of this database runs, and Bitnami's name for it. */
  programs: RegExp;
  /** Matches an image's name, without registry, namespace and tag. */
  images: RegExp;
  /** Matches a word of a shell command that starts the server. */
  servers: RegExp;
  /** Matches its client tools. A container that runs one is not a database, whatever its image. */
  clients: RegExp;
  /** Environment variables that its images set, and applications that connect to it do not. */
  variables: string[];
}
