import { createInterface } from 'node:readline';
import { PassThrough, pipeline } from 'node:stream';
import { RewindError } from '../../../protocol';
import { formatBytes } from '../../format/values';
import type { HelperOptions } from '../options';
import { ignoreRejection, LaunchRejected, type DockerClient } from './docker';

export const DEFAULT_IMAGE = 'docker.io/library/node:24-bookworm-slim';

const STALL_LIMIT_MS = 5 * 60_000;

interface PullEvent {
  id?: string;
  status?: string;
  error?: string;
  progressDetail?: { current?: number; total?: number };
}

export async function ensureImage(
  docker: DockerClient,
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
  if (await docker.request((api) => api.getImage(image).inspect()).catch(ignoreRejection)) return;
  if (!mayPull) {
    throw new RewindError(
      'helperNotRunning',
      `Rewind’s helper is not running, and its image, ${image}, has yet to be downloaded.`,
      'It starts with the first command that needs it.',
    );
  }
  onStatus?.(`Downloading ${image}`);
  try {
    await pull(docker, image, (amount) => onStatus?.(`Downloading ${image}: ${amount}`));
  } catch (error) {
    if (error instanceof RewindError && !(error instanceof LaunchRejected)) throw error;
    const reason = error instanceof LaunchRejected ? error.reason : (error as Error).message;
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

async function pull(
  docker: DockerClient,
  image: string,
  report: (text: string) => void,
): Promise<void> {
  // Without a tag, Docker would fetch every tag there is.
  const fromImage = /[:@][^/]*$/.test(image) ? image : `${image}:latest`;
  const progress = await docker.request((api) => api.createImage({ fromImage }));
  // An error reaches whoever reads the result.
  const response = pipeline(progress, new PassThrough(), () => undefined);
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
