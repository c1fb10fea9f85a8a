// The fork behind a relay, as the relay's connections see it.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { ForkSecrets } from '../../protocol';
import type { Variables } from '../redirect/routes';

/** A reset may begin in the middle of a login. */
export const LOGIN_TRIES = 5;

/** What a client is told that a reset has cut short, in every protocol. */
export const LOST = {
  query: 'the database was reset while this query was running',
  transaction: 'the database was reset while this transaction was open, so its changes are gone',
};

export interface ForkAddress {
  engine: string;
  host: string;
  port: number;
  /** It takes only clients that use TLS. */
  tls: boolean;
  secrets(user?: string): Promise<ForkSecrets>;
}

/** Where the clients get their settings from. */
export interface Project {
  cwd: string;
  env: Variables;
}

/** One client's connection, which outlasts those to the server. */
export interface Relayed {
  /** Its session has something that must not outlast a reset, and that the helper may not see. */
  readonly isBusy?: boolean;
  /** The helper has ended the server's connection, though that may not have shown yet. */
  dropServer(): Promise<void>;
  /** Resolves when it is not logging in. */
  settled(): Promise<void>;
}

export class Backend {
  /** Set during a reset, when the end of a server's connection is not the server's own doing. */
  interruption?: Promise<unknown>;
  /** How often its connections have been ended. */
  generation = 0;
  private readonly memories = new Map<unknown, Map<string, unknown>>();
  private readonly secrets = new Map<string | undefined, ForkSecrets>();

  /** `find` may start the fork, and may give another one after an interruption. */
  constructor(
    readonly find: () => Promise<ForkAddress>,
    readonly project: Project,
  ) {}

  /** The one instance that all connections have of a class, or of a class and a name. */
  shared<T>(Memory: new (backend: Backend) => T, name = ''): T {
    const byName = this.memories.get(Memory) ?? new Map<string, unknown>();
    if (!byName.has(name)) this.memories.set(Memory, byName.set(name, new Memory(this)));
    return byName.get(name) as T;
  }

  /** For when another fork comes to stand behind the relay. */
  forget(): void {
    this.memories.clear();
    this.secrets.clear();
  }

  async dial(): Promise<Socket> {
    while (this.interruption) await this.interruption;
    const { host, port } = await this.find();
    const socket = connect({ host, port, noDelay: true });
    await once(socket, 'connect');
    return socket;
  }

  async certificate(): Promise<ForkSecrets['certificate']> {
    return (this.secrets.get(undefined) ?? (await this.askForSecrets())).certificate;
  }

  /** Asks the helper again if `use` finds nothing, since a test may have changed the user. */
  async withSecretsOf<T>(
    user: string,
    use: (secrets: ForkSecrets) => T | undefined,
  ): Promise<T | undefined> {
    const known = this.secrets.get(user);
    return (known && use(known)) ?? use(await this.askForSecrets(user));
  }

  private async askForSecrets(user?: string): Promise<ForkSecrets> {
    const secrets = await (await this.find()).secrets(user);
    this.secrets.set(user, secrets);
    return secrets;
  }
}
