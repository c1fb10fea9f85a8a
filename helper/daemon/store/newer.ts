/**
 * What shows that a manifest or an archive's description comes from a later release, and is not
 * damaged: "format 2", or "engine clickhouse". Undefined if nothing does.
 */
export function whatIsNewer(
  json: unknown,
  knownFormat: number,
  knowsEngine: (name: string) => boolean,
): string | undefined {
  const { format, engine } = (json ?? {}) as { format?: unknown; engine?: unknown };
  if (typeof format === 'number' && format > knownFormat) return `format ${format}`;
  const isEngineName = typeof engine === 'string' && /^[a-z][a-z0-9_-]{0,63}$/.test(engine);
  return isEngineName && !knowsEngine(engine) ? `engine ${engine}` : undefined;
}
