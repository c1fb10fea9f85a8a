import { environmentFor, type Environment, type Forks } from '../../client/redirect/environment';
import { install } from '../../client/redirect/hooks';
import type { Variables } from '../../client/redirect/routes';

/** Redirects this thread, and all that it starts. `undo` puts the variables back. */
export function redirectProcess(
  all: Forks[],
  cwd: string,
  {
    envs = [process.env],
    reportsServers = true,
  }: { envs?: Variables[]; reportsServers?: boolean } = {},
): Environment & { undo(): void } {
  const before = { ...envs[0] };
  const environment = environmentFor(all, before, cwd);
  const { redirect, variables } = environment;
  const names = Object.keys(variables).filter((name) => !(name in redirect.guessed));
  const assign = (values: Variables): void => {
    for (const env of envs)
      for (const name of names)
        if (values[name] === undefined) Reflect.deleteProperty(env, name);
        else env[name] = values[name];
  };
  assign(variables);
  install(redirect, { reportsServers });
  return { ...environment, undo: () => assign(before) };
}
