// Which services of a Compose project have data, and which of their mounts are covered.
import { RewindError } from '../../protocol';
import { isAnonymous } from '../docker/containers';
import { generic } from '../engines/generic';
import { ENGINE_LABEL, Evidence } from '../engines/recognise';
import { isWithin } from '../util/paths';
import {
  judgeMounts,
  labelAdvice,
  locateMounts,
  MOUNTS_LABEL,
  skip,
  type Coverage,
  type MountVerdict,
} from './coverage';
import { unsupported, type DiscoveryContext } from './data-mounts';
import { tmpfsOf } from './engine-mounts';
import { asPlainFiles, type ExaminedContainer } from './examine';
import { ownerOf, type Owner } from './owner';
import type { SavedMounts } from './saved-files';

/** A container and its covered mounts. */
export interface Target extends Owner, Coverage {
  database: ExaminedContainer;
}

export interface SavedMountsByOwner {
  /** By owner. */
  held: Map<string, SavedMounts | undefined>;
  /** The owners that take part even if none of their mounts is covered today. */
  alwaysIncluded: string[];
}

/** Gives a target for every service, including those that have no covered mount. */
export async function coverProject(
  discovery: DiscoveryContext,
  services: ExaminedContainer[],
  saved?: SavedMountsByOwner,
): Promise<Target[]> {
  const covered: Target[] = [];
  // Data that several services mount belongs to the one that is most likely its database.
  for (const service of services.toSorted((a, b) => b.evidence - a.evidence)) {
    const database = (await isToolContainer(service)) ? asPlainFiles(service) : service;
    const owner = ownerOf(database.container);
    const inMemory = await tmpfsOf(database);
    if (inMemory) {
      const skipped = [skip(inMemory, inMemory.unreachable ?? '', true)];
      covered.push({ ...owner, database, mounts: [], skipped });
      continue;
    }
    try {
      const verdicts = await judgeService(discovery, database, covered);
      const takesPart =
        verdicts.some(({ skipped }) => !skipped) || saved?.alwaysIncluded.includes(owner.owner);
      const held = takesPart ? saved?.held.get(owner.owner) : undefined;
      const { mounts, skipped } = await locateMounts(discovery, database, verdicts, held);
      const own = mounts.filter(
        ({ hostPath }) => !targetCovering(covered, (its) => isWithin(hostPath, its)),
      );
      covered.push({ ...owner, database, mounts: own, skipped });
    } catch (error) {
      throw withExclusionHint(error, owner.container);
    }
  }
  return covered;
}

export function withExclusionHint(error: unknown, container: string): unknown {
  if (!(error instanceof RewindError) || error.code === 'dockerUnavailable') return error;
  const hint = `${error.hint} Or leave ${container} out of the project with the label ${ENGINE_LABEL}=none.`;
  return new RewindError(error.code, error.message, hint);
}

const targetCovering = (
  targets: Target[],
  matches: (hostPath: string) => boolean,
): Target | undefined =>
  targets.find(({ mounts }) => mounts.some(({ hostPath }) => matches(hostPath)));

async function judgeService(
  discovery: DiscoveryContext,
  database: ExaminedContainer,
  earlier: Target[],
): Promise<MountVerdict[]> {
  const { labels } = database.container;
  const verdicts = await judgeMounts(discovery, database);
  // Images declare anonymous volumes for many things, so one counts only if data is found in it.
  const hasData =
    ENGINE_LABEL in labels ||
    MOUNTS_LABEL in labels ||
    verdicts.some(
      ({ skipped, contents = 'data', mount }) =>
        !skipped && (contents === 'data' || !isAnonymous(mount.volume)),
    );
  return verdicts.map((verdict): MountVerdict => {
    const { mount, skipped, contents } = verdict;
    const { destination, hostPath } = mount;
    if (skipped || hostPath === undefined) return verdict;
    const inside = targetCovering(earlier, (its) => its !== hostPath && isWithin(its, hostPath));
    if (inside) {
      const reason = `a mount that has the data of ${inside.container} inside it`;
      const advice = 'To include the rest, mount that by its subpath';
      if (contents) return { mount, skipped: skip(mount, reason, true, advice) };
      throw unsupported(database, `${destination} is ${reason}`, destination);
    }
    if (hasData) return verdict;
    const what = 'an anonymous volume in which no data was recognised';
    return {
      mount,
      skipped: skip(mount, what, contents !== 'empty', labelAdvice(database, mount)),
    };
  });
}

/** Whether a container uses a database's image only for its client tools, and has no data. */
export async function isToolContainer(service: ExaminedContainer): Promise<boolean> {
  const { engine, initialised, evidence, container, files, dataPath } = service;
  if (engine === generic || initialised || evidence >= Evidence.command) return false;
  const { mount } = await files.locate(dataPath);
  return container.state === 'stopped' || !mount || isAnonymous(mount.volume);
}
