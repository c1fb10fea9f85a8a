import { environmentFor, type Environment, type Forks } from '../../client/redirect/environment';
import { install } from '../../client/redirect/hooks';

/** Redirects this thread, and all that it starts. `undo` puts back the variables that nobody has set since. */
export function redirectProcess(
  all: Forks[],
  cwd = '.',
  { envs = [process.env], reportsServers = true } = {},
): Environment & { undo(): void } {
  const before = { ...envs[0] };
  const environment = environmentFor(all, before, cwd);
  const { redirect, variables } = environment;
  const names = Object.keys(variables).filter((name) => !(name in redirect.guessed));
  for (const env of envs) for (const name of names) env[name] = variables[name];
  install(redirect, { reportsServers });
  const undo = (): void => {
    for (const env of envs)
      for (const name of names.filter((each) => env[each] === variables[each]))
        if (before[name] === undefined) Reflect.deleteProperty(env, name);
        else env[name] = before[name];
  };
  return { ...environment, undo };
}
