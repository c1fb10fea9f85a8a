// Finding a parent's address in environment variables, and putting a fork's in its place.
import { LOOPBACK, type FindRoute, type Route, type Variables } from './routes';

interface Family {
  engine: string;
  /** Matches its schemes, and the names of variables that are about it. */
  words: RegExp;
  port: number;
  /** The variable from which its clients take a port that nothing else gives. */
  portVariable?: string;
}

const FAMILIES: Family[] = [
  {
    engine: 'postgres',
    words: /postg(?!rest)|\b(pg(sql|x)?|psql)\b|cockroach/i,
    port: 5432,
    portVariable: 'PGPORT',
  },
  { engine: 'mysql', words: /mysql|maria|trilogy/i, port: 3306, portVariable: 'MYSQL_TCP_PORT' },
  { engine: 'mongodb', words: /mongo(?!db\+srv)/i, port: 27_017 },
  { engine: 'redis', words: /redis|valkey/i, port: 6379 },
];
const ANY_DATABASE = /\b(db|database|sql|ecto)\b/i;

const HOST = String.raw`\[[\da-f:.]+\]|[\w.-]+`;
const WITH_PORT = new RegExp(String.raw`(?<![\w.-])(${HOST}):(\d{1,5})(?![\w.]|[^\s/,;?]*@)`, 'gi');
/** A URL with a port and no host. */
const PORT_ALONE = /(:\/\/(?:[^\s/?]*@)?):(\d{1,5})(?![\w.]|[^\s/?]*@)/g;
/** A URL up to its hosts, or the start of an address as Go's MySQL driver takes it. */
const BEFORE_HOSTS = /(?<![\w+.-])(?:([a-z][\w+.-]*):\/\/(?:[^\s/?]*@)?|tcp\()([\w.,:[\]-]+)/gi;
const key = (names: string, value: string): RegExp =>
  new RegExp(String.raw`(\b(?:${names})(?:\s*=|["']\s*:)\s*["']?)(${value})`, 'i');
const HOST_KEY = key('hostaddr|host|server|data source', String.raw`[\w.:-]+`);
const PORT_KEY = key('port', String.raw`\d+`);
const OTHER_KEY = /\b(dbname|database|user|username|user id|uid)\s*=|:\/\//i;
const HOST_NAME = /^(.*?)(hostname|hostaddr|host|server|address|addr)(.*)$/i;
const NOT_ADDRESSES = /^(REWIND_|npm_|NODE_OPTIONS$|PATH$|no_proxy$)/i;

export const engineOfUrl = (url: string): string | undefined =>
  FAMILIES.find(({ words }) => words.test(url.split('://', 1)[0] ?? ''))?.engine;

class Rewriter {
  /** Those whose clients are to take the fork's port by default. */
  private readonly moved = new Set<Family>();

  constructor(
    private readonly env: Variables,
    private readonly find: FindRoute,
  ) {}

  changes(): Record<string, string> {
    const { env } = this;
    const names = Object.keys(env).filter((name) => !NOT_ADDRESSES.test(name));
    const changes = { ...this.forClients(), ...this.inPairs(names) };
    for (const name of names) changes[name] ??= this.inText(env[name] ?? '');
    return Object.fromEntries(
      Object.entries(changes).filter(([name, value]) => value !== env[name]),
    );
  }

  inText(text: string): string {
    const aimed = (host: string, port: string): string | undefined => {
      const route = this.find(host, Number(port));
      return route && `${LOOPBACK}:${route.to}`;
    };
    // In JSON, a host goes with the port of its own object.
    return text
      .replace(/^\s*[[{]/.test(text) ? /[^{}]+/g : /.+/gs, (part) =>
        this.inKeys(PORT_KEY.test(part) ? part : this.inHostsWithoutPort(part)),
      )
      .replace(WITH_PORT, (whole, host: string, port: string) => aimed(host, port) ?? whole)
      .replace(
        PORT_ALONE,
        (_, start: string, port: string) => start + (aimed(LOOPBACK, port) ?? `:${port}`),
      );
  }

  private defaultPort({ port, portVariable = '' }: Family): number {
    return Number(this.env[portVariable]) || port;
  }

  /** The port that a host gets which is given without one. `about` says what kind of server it is. */
  private portFor(host: string, about: string): number | undefined {
    const named = FAMILIES.filter(({ words }) => words.test(about));
    const families = named.length === 0 && ANY_DATABASE.test(about) ? FAMILIES.slice(0, -1) : named;
    for (const family of families) {
      const route = this.find(host, this.defaultPort(family)) ?? this.find(host, family.port);
      if (route?.engine === family.engine) return route.to;
    }
    return undefined;
  }

  /** Another server must not be asked at the fork's port, which its clients now take by default. */
  private keptPort(about: string): number | undefined {
    const family = [...this.moved].find(({ words }) => words.test(about));
    return family && this.defaultPort(family);
  }

  private inHostsWithoutPort(text: string): string {
    return text.replace(BEFORE_HOSTS, (whole, given: string | undefined, hosts: string) => {
      const scheme = given ?? 'mysql';
      const moved = hosts.split(',').map((host) => {
        if (!new RegExp(`^(${HOST})$`, 'i').test(host) || /srv|sqlite/i.test(scheme)) return host;
        const [port, kept] = [this.portFor(host, scheme), this.keptPort(scheme)];
        return port ? `${LOOPBACK}:${port}` : kept ? `${host}:${kept}` : host;
      });
      return whole.slice(0, -hosts.length) + moved.join();
    });
  }

  /** As in "host=localhost port=5432", with semicolons, in a URL's query, or in JSON. */
  private inKeys(text: string): string {
    const [, , given] = HOST_KEY.exec(text) ?? [];
    const [, , port] = PORT_KEY.exec(text) ?? [];
    const withHost = (of: string): string => of.replace(HOST_KEY, `$1${LOOPBACK}`);
    if (port !== undefined) {
      const inUrl = [...text.matchAll(BEFORE_HOSTS)][0]?.[2];
      const host = given ?? inUrl ?? (/\bdbname\s*=/.test(text) ? LOOPBACK : undefined);
      const route = host === undefined ? undefined : this.find(host, Number(port));
      return route ? withHost(text).replace(PORT_KEY, `$1${route.to}`) : text;
    }
    if (given === undefined || !OTHER_KEY.test(text)) return text;
    const about = /^([\w+]+):/.exec(text)?.[1] ?? (/\bdbname\b/.test(text) ? 'postgres' : 'sql');
    const to = this.portFor(given, about);
    const added = to ?? this.keptPort(about);
    const separator = text.includes('://') ? '&' : text.includes(';') ? ';' : ' ';
    const whole = new RegExp(`${HOST_KEY.source}["']?`, 'i');
    return added
      ? (to ? withHost(text) : text).replace(whole, `$&${separator}port=${added}`)
      : text;
  }

  /** As DB_HOST and DB_PORT. Either may be missing. */
  private inPairs(names: string[]): Record<string, string> {
    const { env } = this;
    const changes: Record<string, string> = {};
    const paired = new Set<string>(FAMILIES.map(({ portVariable = '' }) => portVariable));
    for (const name of names) {
      const [, before, word = '', after] = HOST_NAME.exec(name) ?? [];
      const host = env[name];
      if (before === undefined || !host) continue;
      const partner = `${before}port${after}`.toLowerCase();
      const usual = `${before}${word === word.toUpperCase() ? 'PORT' : 'port'}${after}`;
      const portName = names.find((each) => each.toLowerCase() === partner) ?? usual;
      paired.add(portName);
      const about = `${before} ${after}`.replaceAll('_', ' ');
      const to = env[portName]
        ? this.find(host, Number(env[portName]))?.to
        : this.portFor(host, about);
      const kept = env[portName] || /^PG[A-Z]/.test(name) ? undefined : this.keptPort(about);
      if (to) Object.assign(changes, { [name]: LOOPBACK, [portName]: String(to) });
      else if (kept && new RegExp(`^(${HOST})$`, 'i').test(host)) changes[portName] = String(kept);
    }
    for (const name of names.filter((each) => /port/i.test(each) && !paired.has(each))) {
      const route = /^\d+$/.test(env[name] ?? '') && this.find(LOOPBACK, Number(env[name]));
      if (route) changes[name] = String(route.to);
    }
    return changes;
  }

  /** The variables that the databases' own client libraries read, whether they are set or not. */
  private forClients(): Record<string, string> {
    const { PGHOST, PGHOSTADDR, MYSQL_HOST } = this.env;
    const changes: Record<string, string> = {};
    for (const family of FAMILIES) {
      const { engine, portVariable } = family;
      const host = engine === 'postgres' ? PGHOSTADDR || PGHOST : MYSQL_HOST;
      const route = this.find(host || LOOPBACK, this.defaultPort(family));
      if (!portVariable || route?.engine !== engine) continue;
      changes[portVariable] = String(route.to);
      // Or libpq would look for a socket that is named after the fork's port.
      if (engine === 'postgres' && !host) changes.PGHOST = LOOPBACK;
      if (route.to !== this.defaultPort(family)) this.moved.add(family);
    }
    return changes;
  }
}

/** Those that have to change, so that what led to a parent leads to its fork. */
export const redirectVariables = (env: Variables, find: FindRoute): Record<string, string> =>
  new Rewriter(env, find).changes();

/** Undefined unless one value leads to a parent, or to its fork. */
export function redirectValue(text: string, env: Variables, find: FindRoute): string | undefined {
  const found: Route[] = [];
  const noting: FindRoute = (host, port) => {
    const route = find(host, port);
    if (route) found.push(route);
    return route;
  };
  const rewritten = new Rewriter(env, noting).inText(text);
  // A URL with no host leaves that to the client's own variables.
  const isImplicit = /^postgres[\w+]*:\/\/(?:[^/]*@)?\/(?!.*\bhost=)/.test(text);
  if (isImplicit) noting(env.PGHOST || LOOPBACK, Number(env.PGPORT) || 5432);
  return found.length > 0 ? rewritten : undefined;
}
