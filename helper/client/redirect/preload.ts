// NODE_OPTIONS loads this into every Node process and thread of a command that runs on forks.
import { install } from './hooks';
import { redirectIn } from './routes';

const redirect = redirectIn(process.env);
if (redirect) {
  install(redirect);
  // Sockets are redirected anyway, and a value that is set would hide the one that this program loads.
  for (const [name, value] of Object.entries(redirect.guessed))
    if (process.env[name] === value) Reflect.deleteProperty(process.env, name);
}
