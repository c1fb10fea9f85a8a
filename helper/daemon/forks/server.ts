// One run of a fork's container, from its creation to its removal.
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { RewindError } from '../../protocol';
import type { ExaminedContainer } from '../discovery/examine';
import { serversIn } from '../discovery/observe';
import { withMounts } from '../discovery/other-files';
import { inspectContainer, removeInternal, type Container } from '../docker/containers';
import { start } from '../docker/control';
import { writeMembers } from '../docker/files';
import { awaitEnd, createForkContainer, followOutput } from '../docker/fork-containers';
import { generic } from '../engines/generic';
import { withoutSecrets } from '../engines/redact';
import type { ContainerProcesses, Process, ProcessControl } from '../processes/inside';
import { inspectProcesses } from '../processes/look';
import { awaitReady, isAnswering, READY_LIMIT_MS, type ReadyOutcome } from '../servers/readiness';
import { askToExit, SERVER_STOP_SECONDS, stopWrappedServers } from '../servers/wrappers';
import { newId } from '../store/store';
import type { Template } from './template';
import type { ForkTrees } from './trees';

const KILL_LIMIT_MS = 10_000;
const LOG_LINES = 20;
/** Images let in 127.0.0.1 without a password, and any user of the machine can reach a fork. */
const AS_A_STRANGER = '127.0.0.2';

type Failure = ReadyOutcome | { state: 'unreachable'; reason: string };

/** A fork's container was started, and its server cannot be used. */
export class NotAnswering extends RewindError {
  constructor(
    readonly state: Failure['state'],
    ...rest: ConstructorParameters<typeof RewindError>
  ) {
    super(...rest);
  }
}

export class ForkServer {
  /** Resolves when its container has stopped, for whatever reason. */
  readonly ended: Promise<void>;

  private constructor(
    private readonly template: Template,
    /** The container as it was when its server first answered. */
    readonly database: ExaminedContainer,
    private readonly first: Process,
    private readonly control: ProcessControl,
    readonly port: number,
  ) {
    this.ended = awaitEnd(template.context.docker, database.container.id);
  }

  /** Returns when it answers. `filled` resolves when the trees are ready, and never after this fails. */
  static async start(
    template: Template,
    trees: ForkTrees,
    filled: Promise<void>,
    signal?: AbortSignal,
  ): Promise<ForkServer> {
    const { docker } = template.context;
    const isPartial = template.parent.database.container.mounts.some(({ subpath }) => subpath);
    // Docker wants what it mounts to exist by then.
    const creating = (isPartial ? filled : Promise.resolve()).then(() => create(template, trees));
    await Promise.allSettled([filled, creating]);
    const id = await creating.catch((error: unknown) =>
      filled.then(() => Promise.reject(error as Error)),
    );
    try {
      await filled;
      await writeMembers(docker, id, template.otherFiles.copies);
      using output = await followOutput(docker, id);
      signal?.throwIfAborted();
      await start(docker, { id, name: `the fork ${template.name}` });
      const found = await ForkServer.awaitAnswer(template, trees, id, signal);
      if (found instanceof ForkServer) return found;
      throw notAnswering(template, found, output.text());
    } catch (error) {
      await removeInternal(docker, id).catch(() => undefined);
      throw error;
    }
  }

  private static async awaitAnswer(
    template: Template,
    trees: ForkTrees,
    id: string,
    signal?: AbortSignal,
  ): Promise<ForkServer | Failure> {
    const { context, parent, readyLimitMs: limitMs = READY_LIMIT_MS } = template;
    const { docker } = context;
    const container = await inspectContainer(docker, id);
    if (!container) return { state: 'exited' };
    const database = likeParent(parent.database, container, trees);
    const end = performance.now() + limitMs;
    const onRepair = (): void => undefined;
    const outcome = await awaitReady(context, database, { limitMs, signal, onRepair });
    if (!isAnswering(outcome)) return outcome;
    // A server that Rewind has no driver for counts as started once it listens.
    while (performance.now() < end) {
      const observed = await observe(template, database);
      const { first, control } = observed.inside ?? {};
      if (!first) return { state: 'exited' };
      if (!control) throw outOfReach();
      const port = await clientPort(template.blueprint.ports, observed);
      if (port !== undefined) return new ForkServer(template, observed, first, control, port);
      if (database.engine !== generic)
        return { state: 'unreachable', reason: 'it listens on no TCP port' };
      await sleep(20, undefined, { signal });
    }
    return { state: 'silent' };
  }

  /** Connects from where a client of the parent would. */
  dial(): Promise<Socket> {
    const source = this.template.blueprint.isOnHostNetwork ? '' : AS_A_STRANGER;
    return this.control.connectFrom(this.first, source, this.port);
  }

  async logIn(): Promise<void> {
    const { engine, server } = this.database;
    if (server) await engine.health.readiness({ ...this.database, server });
  }

  /** Lets its servers exit cleanly. `kill` has to follow, for whatever else runs in the container. */
  async shutDown(): Promise<void> {
    const { context, name } = this.template;
    const { first } = await stopWrappedServers(context.docker, this.database);
    if (!first) return;
    await askToExit(first);
    if ((await this.control.awaitExit(this.first, SERVER_STOP_SECONDS * 1000)) === undefined)
      throw new RewindError(
        'databaseNotReady',
        `The fork ${name} does not shut down.`,
        'Make a new one.',
      );
  }

  /** Once this returns, nothing uses its files. It needs no answer from Docker. */
  async kill(): Promise<void> {
    await this.database.inside?.signal(this.first, 'SIGKILL');
    // The container's first process exits after all the others.
    if ((await this.control.awaitExit(this.first, KILL_LIMIT_MS)) === undefined)
      await this.remove();
  }

  async remove(): Promise<void> {
    await removeInternal(this.template.context.docker, this.database.container.id);
  }
}

function create(
  { context, name, blueprint, otherFiles }: Template,
  trees: ForkTrees,
): Promise<string> {
  const options = withMounts(blueprint.options, trees.files, otherFiles);
  const identity = { fork: name, lock: trees.treeSet.id };
  return createForkContainer(context.docker, identity, newId().slice(0, 6), options);
}

/** What is known of the parent holds for the fork, whose own labels and settings say less. */
function likeParent(
  parent: ExaminedContainer,
  own: Container,
  trees: ForkTrees,
): ExaminedContainer {
  const { id, name, pid, state, startedAt } = own;
  return {
    ...parent,
    container: {
      ...parent.container,
      id,
      name,
      pid,
      state,
      startedAt,
      autoRemove: false,
      stopSignal: 'SIGTERM',
    },
    files: trees.files,
    inside: undefined,
    server: undefined,
    observation: undefined,
  };
}

async function observe(
  { context }: Template,
  database: ExaminedContainer,
): Promise<ExaminedContainer> {
  const inside = await inspectProcesses(context.docker, database.container);
  if (inside === 'hidden') throw outOfReach();
  if (inside === 'stopped') return database;
  const own = (await serversIn(database, inside)).find(({ engine }) => engine === database.engine);
  return { ...database, inside, server: own?.server, readFile: (path) => inside.readFile(path) };
}

/** Where its server listens now. `exposed` decides for one that Rewind has no driver for. */
export async function clientPort(
  exposed: number[],
  { engine, server, inside }: ExaminedContainer,
): Promise<number | undefined> {
  const portsOf = async (within: ContainerProcesses, process: Process): Promise<number[]> =>
    ((await within.listeners(process)) ?? []).flatMap((each) => ('port' in each ? each.port : []));
  const processes = server ? [server.process] : (inside?.processes ?? []);
  const open = inside
    ? (await Promise.all(processes.map((each) => portsOf(inside, each)))).flat()
    : [];
  const isWanted = (port: number): boolean =>
    engine === generic
      ? port === Math.min(...exposed)
      : (engine.forking?.isClientPort?.(port) ?? true);
  return open.filter(isWanted).sort((a, b) => a - b)[0];
}

export const outOfReach = (): RewindError =>
  new RewindError(
    'unsupportedSetup',
    'A fork has no network, and is reached through its processes, which Rewind’s helper may not enter here.',
    'Use REWIND_LAUNCHER=sudo on Docker’s machine, and a runtime such as runc. Or restore, instead of forking.',
  );

function notAnswering({ parent }: Template, outcome: Failure, output: string): NotAnswering {
  const { container } = parent.database;
  const log = withoutSecrets(output, container).trimEnd().split('\n').slice(-LOG_LINES).join('\n');
  const what = `A fork of ${container.name}`;
  const limits = 'A fork has no network, and can write only to files of its own.';
  if (outcome.state === 'silent')
    return new NotAnswering(
      outcome.state,
      'databaseNotReady',
      `${what} did not answer in time.`,
      `If it only needs longer, raise --timeout. ${limits}`,
      { log },
    );
  const message =
    'reason' in outcome
      ? `${what} cannot be used: ${outcome.reason}.`
      : outcome.state === 'absent'
        ? `${what} runs, but has not started its server.`
        : `${what} exited as it started.`;
  const hint = `Its log may say why. ${limits}`;
  return new NotAnswering(outcome.state, 'databaseFailed', message, hint, { log });
}
