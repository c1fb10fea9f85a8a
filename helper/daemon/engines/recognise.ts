import { posix } from 'node:path';
import { RewindError } from '../../protocol';
import type { Container, ContainerSummary } from '../docker/containers';
import { projectFileIn } from '../util/project-files';
import type { Engine, Files } from './engine';
import { generic } from './generic';
import { BY_NAME_OR_ALIAS, DATABASES, ENGINES } from './registry';
import { commandWords, imageName } from './settings';

export const ENGINE_LABEL = 'rewind.engine';
const SEARCH_DEPTH = 3;
const SEARCH_FOLDERS = 40;

/** How strong the evidence is that a container runs an engine's server. */
export const Evidence = { none: 0, files: 1, image: 2, command: 3, process: 4, label: 5 } as const;

export interface Recognition {
  engine: Engine;
  evidence: number;
}

/** Whether a listed container has a writable mount, or looks like a database without one. */
export const mayHaveData = ({ image, labels, mounts }: ContainerSummary): boolean =>
  mounts.some(({ writable }) => writable) ||
  ENGINE_LABEL in labels ||
  DATABASES.some(({ recognition }) => recognition.images.test(imageName(image)));

/** Uses only the configuration and the files. A running server overrules all but a label. */
export async function recognise(container: Container, files: Files): Promise<Recognition> {
  const label = container.labels[ENGINE_LABEL];
  if (label !== undefined) return { engine: labelled(container, label), evidence: Evidence.label };

  const { program } = commandOf(container);
  const byCommand = DATABASES.find(
    ({ recognition }) => recognition.programs.test(program) && !isClient(program),
  );
  if (byCommand) return { engine: byCommand, evidence: Evidence.command };
  // A database's image is also a handy place for its client tools.
  if (runsOnlyClient(container)) return { engine: generic, evidence: Evidence.none };
  const byImage = DATABASES.find(
    ({ recognition: { images, programs, variables }, layout }) =>
      images.test(imageName(container.image)) ||
      programs.test(container.env.BITNAMI_APP_NAME ?? '') ||
      (variables.some((name) => name in container.env) && mountsData(container, layout)),
  );
  if (byImage) return { engine: byImage, evidence: Evidence.image };
  const found = await searchData(container, files, DATABASES);
  return found
    ? { engine: found.engine, evidence: Evidence.files }
    : { engine: generic, evidence: Evidence.none };
}

const isClient = (program: string): boolean =>
  ENGINES.some(({ recognition }) => recognition.clients.test(program));
const startsServer = (program: string): boolean =>
  DATABASES.some(({ recognition }) => recognition.servers.test(program));

function commandOf(container: Container): { program: string; words: string[] } {
  const words = commandWords(container).map((word) => posix.basename(word));
  const program = words.find((word) => !/entrypoint|^(tini|dumb-init|exec|--)$/.test(word)) ?? '';
  return { program, words };
}

/** Whether the container's command is a client tool, or only keeps the container alive. */
export function runsOnlyClient(container: Container): boolean {
  const { program, words } = commandOf(container);
  const isShell = /^(ba)?sh$/.test(program);
  const isScript = commandWords(container) !== container.command;
  if (!isShell && !(isScript && isClient(program))) return isClient(program);
  // A shell may go on to start the server, itself or through a script.
  return !words.some(
    (word, index) =>
      (word.endsWith('.sh') && index > words.indexOf(program)) ||
      (startsServer(word) && !/^-[UudhH]$/.test(words[index - 1] ?? '')),
  );
}

/**
 * Shows that a variable comes from a database's image. An application may get the same one from a
 * shared .env file, but has no mount at the data directory.
 */
function mountsData(container: Container, layout: Engine['layout']): boolean {
  return layout
    .dataPaths(container)
    .some((path = '') =>
      container.mounts.some(({ destination }) => `${path}/`.startsWith(`${destination}/`)),
    );
}

function labelled({ name }: Container, label: string): Engine {
  const engine = BY_NAME_OR_ALIAS.get(label.toLowerCase());
  if (engine) return engine;
  throw new RewindError(
    'unsupportedSetup',
    `${name} has the label ${ENGINE_LABEL}=${label}, which names no engine.`,
    `Use one of: ${[...BY_NAME_OR_ALIAS.keys()].join(', ')}.`,
  );
}

export async function isDataDirectory(
  engine: Engine,
  files: Files,
  path: string,
): Promise<boolean> {
  for (const names of engine.layout.markers) {
    const found = await Promise.all(names.map((name) => files.stat(`${path}/${name}`)));
    if (found.every(Boolean)) return true;
  }
  return false;
}

/**
 * Looks for a data directory near the top of each volume, and at the very top of each bind mount:
 * an application that mounts a whole project does not own the database folder inside it.
 */
export async function searchData(
  container: Container,
  files: Files,
  engines: Engine[],
): Promise<{ engine: Engine; path: string } | undefined> {
  const queue = container.mounts
    .filter(({ writable }) => writable)
    .map(({ destination, type }) => ({
      path: destination,
      left: type === 'volume' ? SEARCH_DEPTH : 0,
    }));
  for (const [visited, { path, left }] of queue.entries()) {
    if (visited >= SEARCH_FOLDERS) break;
    const entries = await files.list(path);
    if (projectFileIn(entries.map(({ name }) => name))) continue;
    for (const engine of engines) {
      const hinted = engine.layout.markers.some(([first]) =>
        entries.some(({ name }) => name === first),
      );
      if (hinted && (await isDataDirectory(engine, files, path))) return { engine, path };
    }
    for (const { name, kind } of left > 0 ? entries : []) {
      if (kind === 'directory') queue.push({ path: `${path}/${name}`, left: left - 1 });
    }
  }
  return undefined;
}
