import { Agent, type ClientRequest } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Endpoint } from '../endpoint';
import { addressOf, dial } from './dial';

/** Node calls this for every request, and leaves it out of its types. */
type Internals = Agent & { addRequest(request: ClientRequest, options: object): void };

/** The HTTP agent through which dockerode reaches `endpoint`, and nothing else. */
export function createAgent(endpoint: Endpoint, env: NodeJS.ProcessEnv): Agent {
  const address = addressOf(endpoint);
  // One connection serves many requests: over SSH, each new one is a login.
  const agent = new Agent({ keepAlive: true }) as Internals;
  const addRequest = agent.addRequest.bind(agent);
  return Object.assign(agent, {
    createConnection(_: unknown, done: (error: unknown, stream?: Duplex) => void) {
      dial(address, env).then((stream) => done(null, stream), done);
    },
    addRequest(request: ClientRequest, options: object) {
      request.prependListener('response', (response) => {
        // dockerode would follow a redirect without this agent, and crash the process if that failed.
        delete response.headers.location;
        // It would also wait for ever for the rest of an answer that was cut off.
        response.on('error', (error) => request.emit('error', error));
      });
      addRequest(request, options);
    },
  });
}
