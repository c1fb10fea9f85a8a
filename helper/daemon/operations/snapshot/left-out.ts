// What a snapshot leaves out is said once: by the first one, and again when it changes.
import type { Plan, Target } from '../../discovery/plan';
import { isDataDirectory } from '../../engines/recognise';
import type { CatalogEntry } from '../../store/manifest';

export interface Notice {
  /** What a manifest records, so that the notice is not repeated. */
  key: string;
  message: string;
  /** The data itself may be in there, so every snapshot says so. */
  isRepeated: boolean;
}

export async function noticesOf({ targets, bystanders }: Plan): Promise<Notice[]> {
  const notices: Notice[] = [];
  for (const target of [...targets, ...bystanders]) {
    const isUnsure = targets.includes(target) && !(await showsItsData(target));
    for (const { destination, reason, isNotable, isUnnamedBind = false } of target.skipped) {
      if (!isNotable) continue;
      notices.push({
        key: `${target.owner}:${destination}`,
        message: `This snapshot leaves out ${destination} of ${target.container}, ${reason}.`,
        isRepeated: isUnsure && isUnnamedBind && bystanders.length + targets.length === 1,
      });
    }
  }
  return notices;
}

const showsItsData = ({ database: { engine, files, dataPath } }: Target): Promise<boolean> =>
  isDataDirectory(engine, files, dataPath);

/** Only a manual snapshot counts as having told the user, since nobody reads an automatic one's. */
export function untold(notices: Notice[], earlier: CatalogEntry[]): Notice[] {
  const told = new Set(
    earlier.flatMap(({ manifest }) => (manifest.kind === 'manual' && manifest.leftOut) || []),
  );
  return notices.filter(({ key, isRepeated }) => isRepeated || !told.has(key));
}
