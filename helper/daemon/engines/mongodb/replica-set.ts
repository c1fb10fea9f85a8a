// A member of a replica set keeps the set's name, and every member's address, in its data.
import { onNoAnswer, readinessAfter } from '../connect';
import type {
  Readiness,
  Reconciliation,
  Replication,
  RunningDatabase,
  SavedData,
  Setup,
} from '../engine';
import { firstBatch, withMongo, type Run } from './client';

interface Hello {
  ismaster?: boolean;
  secondary?: boolean;
  arbiterOnly?: boolean;
  primary?: string;
  me?: string;
  setName?: string;
  hosts?: string[];
  passives?: string[];
}

interface Configuration {
  _id: string;
  members: { host: string }[];
}

const INVALID_CONFIGURATION = 93;

const hello = (run: Run): Promise<Hello> => run({ isMaster: 1 });

async function storedConfiguration(run: Run): Promise<Configuration | undefined> {
  const find = { find: 'system.replset', singleBatch: true };
  return (await firstBatch<Configuration>(run, find, 'local'))[0];
}

export const readiness = (database: RunningDatabase): Promise<Readiness> =>
  withMongo(database, async (run): Promise<Readiness> => {
    const { ismaster, secondary, primary, me, arbiterOnly, setName } = await hello(run);
    // A newly elected member that takes no writes yet calls itself both secondary and primary.
    const isFollowing = secondary === true && primary !== undefined && primary !== me;
    if (ismaster === true || arbiterOnly === true || isFollowing) return { state: 'ready' };
    if (setName !== undefined) return { state: 'starting' };
    // With no set name, the server is loading its configuration, has none, or is not in it.
    const configuration = await storedConfiguration(run);
    if (!configuration)
      return { state: 'unchecked', reason: 'its replica set has not been initiated' };
    const code = await run({ replSetGetStatus: 1 }).catch(
      (error: unknown) => (error as { code?: number }).code,
    );
    if (code !== INVALID_CONFIGURATION) return { state: 'starting' };
    const hosts = configuration.members.map(({ host }) => host).join(', ');
    const reason = `it is not a member of the replica set in its data ("${configuration._id}" at ${hosts})`;
    return { state: 'broken', reason };
  }).catch(onNoAnswer(readinessAfter));

/** A recreated container has a new host name. A set with one member can simply adopt that name. */
export const repair = (database: RunningDatabase): Promise<string | undefined> =>
  withMongo(database, async (run) => {
    const configuration = await storedConfiguration(run);
    const [member, ...others] = configuration?.members ?? [];
    if (!member || others.length > 0) return undefined;
    const { host: own } = await run<{ host: string }>({ serverStatus: 1 });
    const host = own.includes(':') ? own : `${own}:27017`;
    await run({
      replSetReconfig: { ...configuration, members: [{ ...member, host }] },
      force: true,
    });
    return `the only member of its replica set was ${member.host}, and is now ${host}`;
  }).catch(onNoAnswer(() => undefined));

export function reconcile({ setup: saved }: SavedData, { replicaSet: now }: Setup): Reconciliation {
  const then = saved?.replicaSet;
  if (then === undefined || now === undefined || then === now) return {};
  if (then === '')
    return {
      warning: `it is from a server without a replica set, so "${now}" must be initiated again`,
    };
  const reason = `it is from the replica set "${then}", and this server is in ${now ? `"${now}"` : 'none'}`;
  if (now === '') return { warning: reason };
  return {
    refusal: { reason, hint: `Run the container with --replSet ${then}, and restore again.` },
  };
}

export const replication = (database: RunningDatabase): Promise<Replication | undefined> =>
  withMongo(database, async (run) => {
    const { hosts = [], passives = [], ismaster, secondary = false } = await hello(run);
    const others = Math.max(hosts.length + passives.length - 1, 0);
    return { followers: ismaster ? others : 0, isFollower: secondary && others > 0 };
  }).catch(onNoAnswer(() => undefined));
