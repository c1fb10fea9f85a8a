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

// The server works out for itself which lines of its files it could not apply without a restart.
const SURVEY = `
  SELECT json_build_object(
    'inForce', json_object_agg(name, setting) FILTER (WHERE name IN ('${NAMES.join("','")}')),
    'reloadable', array_agg(lower(name)) FILTER (WHERE context NOT IN ('postmaster', 'internal')),
    'unapplied', ARRAY(
      SELECT coalesce(name, error) FROM pg_file_settings WHERE error IS NOT NULL
      UNION ALL SELECT 'pg_hba.conf' FROM pg_hba_file_rules WHERE error IS NOT NULL),
    'isReplica', pg_is_in_recovery())
  FROM pg_settings`;

const surveySchema = z.object({
  inForce: z.record(z.string(), z.optional(z.string())),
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
