// Guesses what a volume is for, from its path and its contents, where no database server uses it.
import { posix } from 'node:path';
import type { Files } from '../engines/engine';
import { projectFileIn } from '../util/project-files';

/** `unknown` counts as data: uploads can look like anything. */
export type Contents = 'data' | 'unknown' | 'empty' | 'source' | 'packages' | 'cache';

const MOST_FOLDERS = 16;
const MOST_DEPTH = 3;
/** The share of files that makes a source tree. The rest may be pictures, settings and so on. */
const SOURCE_SHARE = 0.3;

/** These paths in a container decide, whatever files they hold. */
const PACKAGES_PATH =
  /\/(node_modules|bower_components|(site|dist)-packages|\.?venv|\.virtualenvs|usr\/local\/(bundle|cargo|rustup)|go\/pkg|\.(bundle|gem|m2|gradle|ivy2|nuget|cargo|rustup|npm|yarn|pnpm-store|bun|composer|pub-cache|vscode-server(-insiders)?))(\/|$)/;
const CACHE_PATH =
  /\/(__pycache__|\.(cache|ccache|next|nuxt|turbo|svelte-kit|angular|parcel-cache|vite|tox|(mypy|pytest|ruff)_cache)|var\/lib\/(docker|containerd|buildkit))(\/|$)/;

/** These folder names decide only if the files in the volume do not. */
const PACKAGES_FOLDER = /^(vendor|deps|gems|bundle|vscode)$/;
const CACHE_FOLDER = /^(_?build|dist|target|obj|bin)$|(^|[-_.]|go|cc)caches?$/i;
const SOURCE_FOLDER = /^(app|src|source|code|workspaces?)$/;
/** Where programs keep their state, in a folder that may well be called "app". */
const STATE_PATH = /^\/var\/(lib|db|opt|local)\/|\/data\//;
const PACKAGES_VOLUME = /(^|[-_])(node[-_]?modules|venv|vendor|gems)($|[-_])/i;
const CACHE_VOLUME =
  /(^|[-_])(build|npm|yarn|pnpm|pip|uv|go|gomod|cargo|gradle|maven|composer|bundle|webpack|global)[-_]?cache$/i;

/** SQLite and DuckDB, MinIO, Meilisearch, Lucene, LevelDB and RocksDB, LMDB, Kafka, Qdrant. */
const DATA_ENTRY =
  /\.(db|db3|sqlite3?|duckdb|sst|ldb|mdb)$|^(\.minio\.sys|data\.ms|node\.lock|segments_\w+|MANIFEST-\d+|meta\.properties|raft_state\.json)$/;
const PACKAGES_ENTRY =
  /^(node_modules|\.package-lock\.json|\.modules\.yaml|\.pnpm|\.yarn-(integrity|state\.yml)|pyvenv\.cfg|autoload\.php|specifications|conda-meta|_remote\.repositories|\.vscode-server)$|\.(dist|egg)-info$/;
const CACHE_ENTRY = /^(CACHEDIR\.TAG|_cacache|CMakeCache\.txt|trim\.txt|\.rustc_info\.json)$/;
const SOURCE_ENTRY =
  /\.([cm]?[jt]sx?|vue|svelte|astro|py|rb|erb|php|go|rs|java|kts?|scala|clj|cs|fs|swift|dart|exs?|erl|hs|lua|pl|c|cc|cpp|h|hpp|s?css)$/;

interface Entry {
  name: string;
  isFolder: boolean;
  depth: number;
}

export async function contentsOf(
  files: Files,
  { destination, volume = '' }: { destination: string; volume?: string },
): Promise<Contents> {
  if (PACKAGES_PATH.test(destination)) return 'packages';
  if (CACHE_PATH.test(destination)) return 'cache';
  const entries = await sample(files, destination);
  const names = (depth: number): string[] =>
    entries.filter((entry) => entry.depth <= depth).map(({ name }) => name);
  const has = (pattern: RegExp, depth: number): boolean =>
    names(depth).some((name) => pattern.test(name));

  // Tools keep small databases too, so signs of caches and code are checked before signs of data.
  if (has(CACHE_ENTRY, 0)) return 'cache';
  if (has(PACKAGES_ENTRY, 0)) return 'packages';
  if (names(1).includes('.git')) return 'source';
  const plain = entries.filter(({ isFolder }) => !isFolder);
  const sources = plain.filter(({ name }) => SOURCE_ENTRY.test(name));
  const isSource = sources.length > 0 && sources.length >= plain.length * SOURCE_SHARE;
  if (isSource && sources.some(({ depth }) => depth === 0)) return 'source';
  if (has(DATA_ENTRY, 0)) return 'data';

  const folder = posix.basename(destination);
  if (PACKAGES_FOLDER.test(folder) || PACKAGES_VOLUME.test(volume)) return 'packages';
  if (CACHE_FOLDER.test(folder) || CACHE_VOLUME.test(volume)) return 'cache';
  if (has(CACHE_ENTRY, 1)) return 'cache';
  if (has(PACKAGES_ENTRY, 2) && !projectFileIn(names(1))) return 'packages';
  if (isSource || projectFileIn(names(1))) return 'source';
  if (has(DATA_ENTRY, MOST_DEPTH)) return 'data';
  if (plain.length > 0 || entries.length >= MOST_FOLDERS) return 'unknown';
  return SOURCE_FOLDER.test(folder) && !STATE_PATH.test(destination) ? 'source' : 'empty';
}

/** The entries of the folders nearest to the top. */
async function sample(files: Files, top: string): Promise<Entry[]> {
  const entries: Entry[] = [];
  const queue = [{ path: top, depth: 0 }];
  for (const { path, depth } of queue) {
    for (const { name, kind } of await files.list(path)) {
      entries.push({ name, depth, isFolder: kind === 'directory' });
      if (kind === 'directory' && depth < MOST_DEPTH && queue.length < MOST_FOLDERS)
        queue.push({ path: `${path}/${name}`, depth: depth + 1 });
    }
  }
  return entries;
}
