import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';

/** Asks the lab's Docker directly, which is many times quicker than starting the docker command. */
export async function dockerApi(path, method = 'GET') {
  const sent = request({ socketPath: '/run/docker.sock', path, method, agent: false }).end();
  const [response] = await once(sent, 'response');
  const body = await text(response);
  return response.headers['content-type'] === 'application/json' && body ? JSON.parse(body) : body;
}

/** With their anonymous volumes. One that is already removing itself refuses, harmlessly. */
export async function removeContainers(isMeant = () => true) {
  const all = (await dockerApi('/containers/json?all=1')).filter(isMeant);
  await Promise.all(all.map(({ Id }) => dockerApi(`/containers/${Id}?force=1&v=1`, 'DELETE')));
}
