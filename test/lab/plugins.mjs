// The smallest plugins that dockerd accepts.
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

async function startPlugin(name, answer) {
  const server = createServer(async (request, response) => {
    const body = (await json(request).catch(() => undefined)) ?? {};
    response.end(JSON.stringify(answer(request.url.split('.')[1], body)));
  });
  mkdirSync('/run/docker/plugins', { recursive: true });
  await once(server.listen(`/run/docker/plugins/${name}.sock`), 'listening');
  return server.unref();
}

/** All its volumes are one folder. */
export function startVolumePlugin(name, Mountpoint) {
  const volumes = new Set();
  return startPlugin(name, (verb, { Name }) => {
    if (verb === 'Create') volumes.add(Name);
    if (verb === 'Remove') volumes.delete(Name);
    const answers = {
      Activate: { Implements: ['VolumeDriver'] },
      Get: volumes.has(Name) ? { Volume: { Name, Mountpoint } } : { Err: 'no such volume' },
      Capabilities: { Capabilities: { Scope: 'local' } },
    };
    return answers[verb] ?? { Mountpoint };
  });
}

/** Has Docker refuse each request whose body matches. */
export const startPolicyPlugin = (name, forbidden) =>
  startPlugin(name, (verb, { RequestBody = '' }) =>
    verb === 'Activate'
      ? { Implements: ['authz'] }
      : { Allow: !forbidden.test(Buffer.from(RequestBody, 'base64').toString()), Msg: 'forbidden' },
  );
