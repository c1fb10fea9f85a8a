import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { pack } from 'tar-stream';
import { CancellationTokenSource } from 'vscode-jsonrpc/node';
import { docker } from '../lab/daemon.mjs';
import { helperIdle, rewindJson } from '../lab/product.mjs';

export const MB = 2 ** 20;

export const treeOf = (dockerHost, { id }, index = 0) => `${dockerHost.store}/trees/${id}/${index}`;
export const volumeOf = (dockerHost, volume) => `${dockerHost.dataRoot}/volumes/${volume}/_data`;
export const allocated = (path) => fs.statSync(path).blocks * 512;

/** A container that need never run. Gives the host path of its volume at /data. */
export async function createFiles(dockerHost, name, ...args) {
  await docker('create', '--name', name, '-v', `${name}:/data`, ...args, 'debian:bookworm', 'true');
  return volumeOf(dockerHost, name);
}

/** With its standby ready, so that nothing changes on the disk afterwards. */
export async function snapshot(container, name, ...options) {
  const { snapshots } = await rewindJson('snapshot', container, name, ...options);
  await helperIdle();
  return snapshots[0];
}

/** Every tree set, manifest and journal entry. */
export const contentsOf = ({ store }) =>
  ['trees', 'manifests', 'journal'].map((folder) => fs.readdirSync(`${store}/${folder}`).sort());

/** A tar of any entries at all: [header, contents?] each. */
export function tarOf(...entries) {
  const tar = pack();
  for (const [header, contents = ''] of entries) {
    const whole = { mtime: new Date(1e12), ...header };
    if ((header.type ?? 'file') === 'file') tar.entry(whole, contents);
    else tar.entry(whole).end();
  }
  tar.finalize();
  return buffer(tar);
}

/** Imports over a bare connection, in chunks of any size. Gives the result, or { error }. */
export async function importBytes(helper, bytes, params, chunkBytes = 500_000) {
  const transfer = randomUUID();
  const unwanted = new CancellationTokenSource();
  const answer = helper
    .call('import', { fileName: 'given', transfer, ...params })
    .catch(({ message, data }) => ({ error: { message, ...data } }));
  for (let sequence = 0, data; data?.length !== 0; sequence++) {
    data = bytes.subarray(sequence * chunkBytes, (sequence + 1) * chunkBytes);
    const chunk = { transfer, sequence, data };
    const sent = helper.connection
      .sendRequest('rewind/writeChunk', chunk, unwanted.token)
      .catch(() => {});
    if (await Promise.race([answer, sent])) break;
  }
  return answer.finally(() => unwanted.cancel());
}
