// Finds the keys that were written. The server names them to a connection that asks for client
// tracking, which no other client can switch off, except by closing that connection.
import type { Changes, Tracker, Tracking } from '../capabilities/tracking';
import { connectAndKeep, type Driver } from '../connect';
import type { Objection } from '../database';
import { certificateOf, driverFor, logIn, unlessRefused } from './client';
import { EVERY_KEY, EVERY_STREAM, hasSizesOf, putBack, save, sizesIn, type Saved } from './saved';
import { Wire } from './wire';

/** Which changes are announced differs between releases. Valkey also gives a version of Redis. */
const TESTED_SERIES = /^(redis_version:(7\.[024]|8\.[02468])|valkey_version:9\.1)\./m;
/** Redis 8 comes with these. With no search index, they act only on their own commands and keys. */
const BUNDLED = /^(vectorset,|(search|ReJSON|timeseries|bf),ver=8\d{4},)/;

/** Besides those for administrators, these change something other than named keys. */
const UNANNOUNCED = [
  'swapdb',
  ...['load', 'delete', 'flush', 'restore'].map((each) => `function|${each}`),
];
/** Commands of modules or for administrators that leave nothing behind, or nothing that `endSessions` does not end. */
const HARMLESS =
  /^((bg|last)?save|bgrewriteaof|role|monitor|config\|get|module\|list|FT\._LIST|acl\|(list|users|getuser|log|dryrun)|(client|slowlog|commandlog|latency)\|.*)$/;
/** These change a stream, and the server does not always name it. */
const OF_STREAMS =
  /^x(readgroup|n?ack|ackdel|delex|claim|autoclaim|setid|cfgset|idmprecord|group\|.*)$/;

type Calls = Map<string, string>;

/** Renamed commands are counted under their own names, and so are those that scripts call. */
const callsIn = (info: string): Calls =>
  new Map(
    [...info.matchAll(/^cmdstat_(\S+?):calls=([1-9]\d*)/gm)].map(([, name = '', calls = '']) => [
      name,
      calls,
    ]),
  );

interface Server {
  /** This connection's id. */
  own: string;
  /** The commands after which only a reset of the files will do. */
  untracked: Set<string>;
  notifies: boolean;
  /** An XADD that repeats an earlier one then changes a count in its stream, unannounced. */
  countsDuplicates: boolean;
}

class RedisTracker implements Tracker<Saved> {
  /** Named since the last look. */
  private readonly named = new Set<string>();
  private readonly written = new Set<string>();
  private occupied: string[] = [];
  private mayBePaused = false;
  /** What the data is, but for `written` and `named`. */
  private base: Saved;

  constructor(
    private readonly wire: Wire,
    private readonly server: Server,
    readonly saved: Saved,
    private calls: Calls,
  ) {
    this.base = saved;
    wire.onInvalidate = (keys) => {
      for (const key of keys ?? [EVERY_KEY]) this.named.add(key);
    };
  }

  async look(): Promise<Changes> {
    const { written, named, server } = this;
    const [info = '', clients = ''] = (
      await this.wire.all([
        ['INFO', 'commandstats', 'keyspace', 'memory'],
        ['CLIENT', 'LIST'],
      ])
    ).map(String);
    const [calls, sizes] = [callsIn(info), sizesIn(info)];
    for (const [name, count] of calls) {
      if (count === this.calls.get(name)) continue;
      if (OF_STREAMS.test(name) || (name === 'xadd' && server.countsDuplicates))
        written.add(EVERY_STREAM);
      this.mayBePaused ||= name === 'client|pause';
    }
    for (const name of named) written.add(name);
    named.clear();
    this.calls = calls;
    this.occupied = [...sizes.keys()];
    // Since the server's start, because a copy of its files has none of what most of these do.
    const untracked = [...calls.keys()].find((name) => server.untracked.has(name));
    const objection = untracked
      ? `${untracked.replace('|', ' ').toUpperCase()} was run`
      : written.size === 0 && !hasSizesOf(this.base, sizes)
        ? 'its keys have changed in a way that it did not announce'
        : undefined;
    // A relay loads its client's scripts again only on a new connection.
    const hasScripts = !/^number_of_cached_scripts:0\r/m.test(info);
    const isBusy =
      hasScripts || this.mayBePaused || clients.split('\n').some((each) => this.isBusy(each));
    return { written: new Set(written), objection, isBusy };
  }

  /** It is in a transaction, watches or waits for a key, or would be told of what is put back. */
  private isBusy(client: string): boolean {
    const [, id, flags = ''] = /\bid=(\d+) .*? flags=(\w+)/.exec(client) ?? [];
    if (id === this.server.own) return false;
    return (
      /[xdbOt]/.test(flags) ||
      / watch=[1-9]/.test(client) ||
      (this.server.notifies && flags.includes('P'))
    );
  }

  async endSessions(): Promise<void> {
    await this.wire.all([
      ...['normal', 'pubsub'].map((type) => ['CLIENT', 'KILL', 'TYPE', type]),
      ['CLIENT', 'UNPAUSE'],
      ['SCRIPT', 'FLUSH'],
    ]);
    this.mayBePaused = false;
  }

  putBack(written: Set<string>, saved: Saved): Promise<Objection> {
    this.written.clear();
    this.base = saved;
    return putBack(this.wire, written, saved, this.occupied);
  }

  close(): void {
    this.wire.close();
  }
}

/** Gives the commands after which a module may have changed something. */
async function examineModules(wire: Wire, info: string): Promise<string[] | string> {
  // Valkey's scripting is a module.
  const modules = info.match(/(?<=^module:name=)(?!lua,).*/gm) ?? [];
  if (!modules.every((each) => BUNDLED.test(each))) return 'it has modules';
  const commands: string[] = [];
  for (const [name = ''] of modules.map((each) => each.split(','))) {
    commands.push(
      ...((await wire.call('COMMAND', 'LIST', 'FILTERBY', 'MODULE', name)) as string[]),
    );
    if (name !== 'search') continue;
    if (((await wire.call('FT._LIST')) as string[]).length > 0) return 'it has a search index';
    // These also empty its dictionaries, which are not keys and cannot be listed.
    commands.push('flushdb', 'flushall');
  }
  return commands;
}

async function examine(wire: Wire): Promise<Server | string> {
  const info = String(await wire.call('INFO'));
  if (!TESTED_SERIES.test(info))
    return 'Rewind can tell what is written only to Redis 7.0 to 8.8 and Valkey 9.1';
  if (!/^role:master/m.test(info) || !/^cluster_enabled:0/m.test(info))
    return 'it is one of several servers';
  const ofModules = await examineModules(wire, info);
  if (typeof ofModules === 'string') return ofModules;
  const [, own, admin, ofStreams] = await wire.all([
    ['HELLO', '3'],
    ['CLIENT', 'ID'],
    ['ACL', 'CAT', 'admin'],
    ['ACL', 'CAT', 'stream'],
    ['CLIENT', 'TRACKING', 'ON', 'BCAST', 'NOLOOP'],
  ]);
  const events = await wire.call('CONFIG', 'GET', 'notify-keyspace-events').catch(unlessRefused);
  return {
    own: String(own),
    untracked: new Set([
      ...UNANNOUNCED,
      ...[...(admin as string[]), ...ofModules].filter((name) => !HARMLESS.test(name)),
    ]),
    countsDuplicates: (ofStreams as string[]).includes('xcfgset'),
    notifies: !Array.isArray(events) || events[1] !== '',
  };
}

export const track: Tracking<Saved>['track'] = async (database, _, earlier) => {
  const driver: Driver<undefined, Wire> = {
    ...driverFor(database),
    async open(channel, __, tls) {
      if (tls) await channel.startTls(await certificateOf(database));
      const wire = new Wire(channel);
      await logIn(database, (...words) =>
        wire.call(...words.map((word) => Buffer.from(word).toString('latin1'))),
      );
      return wire;
    },
    close: () => Promise.resolve(),
  };
  return connectAndKeep(database.server, driver, async (wire) => {
    const server = await examine(wire);
    if (typeof server === 'string') return server;
    const calls = callsIn(String(await wire.call('INFO', 'commandstats')));
    return new RedisTracker(wire, server, await save(wire, earlier), calls);
  });
};
