// The services of a Compose project that run once, to finish the set-up of one of its databases.
import { posix } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from '../context/context';
import {
  inspectContainer,
  listContainers,
  type Container,
  type ContainerSummary,
} from '../docker/containers';
import { generic } from '../engines/generic';
import { commandWords } from '../engines/settings';
import { examine, type ExaminedContainer } from './examine';
import { ownerOf } from './owner';
import { isToolContainer } from './project';

/** Just after "compose up", an init service may still run. One that runs longer is not one. */
const LONGEST_RUN_MS = 30_000;

/** Each dependency is a service's name and a condition. */
const dependenciesOf = ({ labels }: ContainerSummary): string[][] =>
  (labels['com.docker.compose.depends_on'] ?? '').split(',').map((each) => each.split(':'));

/**
 * The init services that have succeeded, in the order in which they ran. A stopped application
 * exits with 0 too, so an init service must also run the database's tools, or be waited for.
 */
export async function findInitServices(
  context: Context,
  database: ExaminedContainer,
): Promise<Container[]> {
  const { docker } = context;
  const { project, service } = ownerOf(database.container);
  if (service === undefined) return [];
  const others = (await listContainers(docker)).filter(
    (each) => ownerOf(each).project === project && ownerOf(each).service !== service,
  );
  const awaited = others
    .flatMap(dependenciesOf)
    .flatMap(([name, condition]) => (condition === 'service_completed_successfully' ? name : []));
  const isInitService = async (other: Container): Promise<boolean> => {
    const words = commandWords(other);
    const runsTools =
      other.imageId === database.container.imageId ||
      words.some((word) => database.engine.recognition.clients.test(posix.basename(word)));
    const needsIt =
      dependenciesOf(other).some(([name]) => name === service) ||
      (runsTools && words.some((word) => word.split(/[^\w-]/).includes(service)));
    if (!needsIt || !(runsTools || awaited.includes(ownerOf(other).service))) return false;
    // A replica has the same image, and depends on the database too.
    const examined = await examine(context, other);
    return examined.engine === generic || isToolContainer(examined);
  };
  const ifSucceeded = async ({ id }: ContainerSummary): Promise<Container[]> => {
    let other = await inspectContainer(docker, id);
    if (!other || !(await isInitService(other))) return [];
    const startedAt = Date.parse(other.startedAt);
    while (other?.state === 'running' && Date.now() - startedAt < LONGEST_RUN_MS)
      other = await sleep(100).then(() => inspectContainer(docker, id));
    return other?.state === 'stopped' && other.exitCode === 0 && startedAt > 0 ? [other] : [];
  };
  return (await Promise.all(others.map(ifSucceeded)))
    .flat()
    .sort((a, b) => Date.parse(a.startedAt) - Date.parse(b.startedAt));
}
