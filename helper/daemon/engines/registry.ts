import type { Engine } from './engine';
import { generic } from './generic';
import { mongodb } from './mongodb';
import { mysql } from './mysql';
import { postgres } from './postgres';
import { redis } from './redis';

/** Every database that Rewind knows. Where the evidence fits several, the first wins. */
export const DATABASES: Engine[] = [postgres, mysql, mongodb, redis];

export const ENGINES: Engine[] = [...DATABASES, generic];

/** By each value that the label `rewind.engine` may have. */
export const BY_NAME_OR_ALIAS = new Map<string, Engine>([
  ...ENGINES.map((engine) => [engine.name, engine] as const),
  ...ENGINES.flatMap((engine) => engine.aliases.map((alias) => [alias, engine] as const)),
]);

export const engineNamed = (name: string): Engine => BY_NAME_OR_ALIAS.get(name) ?? generic;

/** False for the engine of a snapshot or an archive that a later release made. */
export const knowsEngine = (name: string): boolean => ENGINES.some((each) => each.name === name);
