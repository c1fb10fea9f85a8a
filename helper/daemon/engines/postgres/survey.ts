// Asks a running server for the settings that a reload depends on.
import * as z from 'zod/mini';
import { NoAnswer } from '../connect';
import type { RunningDatabase } from '../engine';
import { query } from './client';

const NAMES = [
  ...['config_file', 'hba_file', 'ident_file', 'restart_after_crash', 'shared_preload_libraries'],
  ...['archive_mode', 'logging_collector', 'dynamic_shared_memory_type'],
  ...['unix_socket_directories', 'external_pid_file'],
];

/**
 * Whether the server would start with the value of the line `f` for the setting `s`. It says the
 * same of a wrong value as of one that needs a restart. A rare spelling counts as wrong.
 */
const IS_VALID = `CASE s.vartype
  WHEN 'string' THEN true
  WHEN 'bool' THEN f.setting ~* '^(on|off|true|false|yes|no|1|0)$'
  WHEN 'enum' THEN lower(f.setting) = ANY (s.enumvals)
  WHEN 'integer' THEN CASE
    WHEN f.setting ~ '^(0|-?[1-9][0-9]*)$' THEN f.setting::numeric
    WHEN f.setting ~ '^[1-9][0-9]* *[kMG]B$' AND s.unit ~ '[kM]B$'
      THEN pg_size_bytes(f.setting) / pg_size_bytes(regexp_replace(s.unit, '^(?=[kM])', '1'))
    END BETWEEN s.min_val::numeric AND s.max_val::numeric
  END`;

// The server works out for itself which lines of its files it could not apply without a restart.
// Among them are those that its command line overrides, which a restart would not apply either.
const SURVEY = `
  SELECT json_build_object(
    'inForce', json_object_agg(name, setting) FILTER (WHERE name IN ('${NAMES.join("','")}')),
    'reloadable', array_agg(lower(name)) FILTER (
      WHERE context NOT IN ('postmaster', 'internal') OR source = 'command line'),
    'unapplied', ARRAY(
      SELECT coalesce(name, error) FROM pg_file_settings f WHERE error IS NOT NULL AND NOT EXISTS (
        SELECT FROM pg_settings s WHERE lower(s.name) = lower(f.name)
        AND context = 'postmaster' AND source = 'command line' AND ${IS_VALID})
      UNION ALL SELECT 'pg_hba.conf' FROM pg_hba_file_rules WHERE error IS NOT NULL),
    'isReplica', pg_is_in_recovery())
  FROM pg_settings`;

const surveySchema = z.object({
  inForce: z.record(z.string(), z.optional(z.string())),
  /** The settings whose lines may change without a restart. */
  reloadable: z.array(z.string()),
  unapplied: z.array(z.string()),
  isReplica: z.boolean(),
});
export type Survey = z.infer<typeof surveySchema>;

export async function survey(database: RunningDatabase): Promise<Survey> {
  const { data } = surveySchema.safeParse(await query(database, SURVEY));
  if (!data) throw new NoAnswer('failed', 'its answer makes no sense');
  return data;
}
