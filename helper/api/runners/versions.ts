import { peerDependencies } from '../../../package.json';

/** `version` is missing for a release so old that it does not tell. */
export function requireSupported(name: keyof typeof peerDependencies, version?: string): void {
  const range = peerDependencies[name];
  if (version && version.localeCompare(range.slice('>='.length), 'en', { numeric: true }) >= 0)
    return;
  throw new Error(
    `Rewind: this is ${version ? `${name} ${version}` : `an older ${name}`}, and the plugin needs ${name} ${range}. Update it, or start your tests with "db-rewind run <container> <snapshot> --fork -- <command>".`,
  );
}
