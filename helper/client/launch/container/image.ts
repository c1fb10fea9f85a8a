import { createInterface } from 'node:readline';
import { RewindError } from '../../../protocol';
import { formatBytes } from '../../format/values';
import type { HelperOptions } from '../options';
import { Refusal, unlessRefused, type Engine } from './engine';

export const DEFAULT_IMAGE = 'docker.io/library/node:24-bookworm-slim';

const STALL_LIMIT_MS = 5 * 60_000;

interface PullEvent {
  id?: string;
  status?: string;
  error?: string;
  progressDetail?: { current?: number; total?: number };
}

export async function ensureImage(
  engine: Engine,
  image: string,
  { mayPull = true, onStatus }: HelperOptions,
): Promise<void> {
  if (!/^\w[\w.:/@-]*$/.test(image) || image.includes('..')) {
    throw new RewindError(
      'invalidRequest',
      `"${image}" is not the name of an image.`,
      NAME_ANOTHER,
    );
  }
  if (await engine.call('GET', `/images/${image}/json`).catch(unlessRefused)) return;
  if (!mayPull) {
    throw new RewindError(
      'helperNotRunning',
      `Rewind’s helper is not running, and its image, ${image}, has yet to be downloaded.`,
      'It starts with the first command that needs it.',
    );
  }
  onStatus?.(`Downloading ${image}`);
  try {
    await pull(engine, image, (amount) => onStatus?.(`Downloading ${image}: ${amount}`));
  } catch (error) {
    if (error instanceof RewindError && !(error instanceof Refusal)) throw error;
    const reason = error instanceof Refusal ? error.reason : (error as Error).message;
    throw new RewindError(
      'helperFailed',
      `The helper’s image, ${image}, could not be downloaded: ${reason}`,
      `Fetch it with "docker pull ${image}", which can log in. ${NAME_ANOTHER}`,
    );
  }
}

export const NAME_ANOTHER =
  'REWIND_HELPER_IMAGE, or the setting rewind.helperImage, can name any image that has glibc, ' +
  'and Node 20 or later on its PATH.';

async function pull(engine: Engine, image: string, report: (text: string) => void): Promise<void> {
  // Without a tag, Docker would fetch every tag there is.
  const fromImage = /[:@][^/]*$/.test(image) ? image : `${image}:latest`;
  const query = new URLSearchParams({ fromImage }).toString();
  const response = await engine.open('POST', `/images/create?${query}`);
  const stalled = setTimeout(() => response.destroy(new Error('it stalled')), STALL_LIMIT_MS);
  const layers = new Map<string, { current: number; total: number }>();
  const sum = (key: 'current' | 'total'): string =>
    formatBytes([...layers.values()].reduce((bytes, layer) => bytes + layer[key], 0));
  try {
    for await (const line of createInterface({ input: response })) {
      stalled.refresh();
      const { id = '', status, error, progressDetail } = JSON.parse(line || '{}') as PullEvent;
      if (error) throw new Error(error);
      const { current = 0, total = 0 } = progressDetail ?? {};
      const known = layers.get(id);
      if (status === 'Downloading' && total > 0) layers.set(id, { current, total });
      else if (status === 'Download complete' && known) known.current = known.total;
      else continue;
      report(`${sum('current')} of ${sum('total')}`);
    }
  } finally {
    clearTimeout(stalled);
  }
}
