// What is used of Vitest's own objects, and what the plugin's parts hand to each other.
import type { Pool } from '../pools';
import type { Ticket } from '../worker';

export const PLUGIN_NAME = 'db-rewind';
export const PROVIDED = 'db-rewind';

export interface Provided {
  tickets: Ticket[];
  /** Vitest's kind of worker. Vitest 3 numbers the workers of each kind from 1. */
  pool: string;
  /** The project's own, which Rewind's extends. */
  runner?: string;
}

interface HasPlugins {
  vite: { config: { plugins: readonly { name: string; api?: unknown }[] } };
}

export interface Project extends HasPlugins {
  config: {
    globalSetup?: string | string[];
    pool?: string;
    runner?: string;
    browser?: { enabled?: boolean };
  };
  provide(key: string, value: unknown): void;
  /** Missing before Vitest 3. */
  vitest?: HasPlugins & {
    version: string;
    mode: string;
    projects: Project[];
    config: { watch: boolean; forceRerunTriggers: string[] };
    onClose(close: () => void): void;
  };
}

export interface PluginApi {
  setUp(project: Project): void;
  open(watch: boolean): Pool;
  /** It is in the configuration around projects, and is meant for all that have none of their own. */
  coversProjects(): boolean;
  triggers(): string[];
}

export const pluginsOf = ({ vite }: HasPlugins): PluginApi[] =>
  vite.config.plugins.flatMap(({ name, api }) => (name === PLUGIN_NAME ? (api as PluginApi) : []));
