import type { Command, CommandUnknownOpts } from 'commander';
import { formatBytes, formatEngine, formatMethod } from '../../client/format/values';
import { wantsStandby } from '../../client/standby';
import { hasCode, RewindError, type InspectResult } from '../../protocol';
import { invoke } from '../invoke';
import { table } from '../terminal';

export function addInspect(program: Command): void {
  program
    .command('inspect')
    .description('show where a container’s data is, and how it would be copied')
    .argument('<container>')
    .action((container, _, command) => inspectContainer(command, container));
}

/** `likelyCommand` is what the word may have been a slip for, if it was typed alone. */
export async function inspectContainer(
  command: CommandUnknownOpts,
  container: string,
  likelyCommand?: string,
): Promise<void> {
  await invoke(command, {
    async work({ call }) {
      const result = await call('inspect', { container }).catch((error: unknown) => {
        const isUnknown = hasCode(
          error,
          'containerNotFound',
          'dockerUnavailable',
          'elevationNeeded',
        );
        if (likelyCommand === undefined || !isUnknown) throw error;
        const hint = `Did you mean "db-rewind ${likelyCommand}"? If not: ${error.hint}`;
        throw new RewindError(error.code, error.message, hint, error.details);
      });
      const isOff = result.standby.state === 'none' && !wantsStandby();
      return isOff ? { ...result, standby: { state: 'off' as const } } : result;
    },
    show,
  });
}

function show(info: InspectResult): string[] {
  const { state, snapshot, bytes, settled } = info.standby;
  const details = [
    snapshot !== undefined && `"${snapshot}"`,
    settled && 'recovered ahead',
    bytes !== undefined && (bytes === 0 ? 'shares its blocks' : formatBytes(bytes)),
  ];
  return table([
    [
      'Container',
      `${info.name} (${info.state})${info.owner === info.name ? '' : `, ${info.owner}`}`,
    ],
    ['Image', info.image],
    ['Engine', formatEngine(info)],
    ...info.mounts.flatMap((mount) => [
      ['Data', `${mount.destination} at ${mount.hostPath}`],
      [
        '',
        `${mount.filesystem}, ${formatMethod(mount.method)}, ${formatBytes(mount.freeBytes)} free`,
      ],
      ...(mount.snapshotFolder ? [['', `snapshots in ${mount.snapshotFolder}`]] : []),
      ...(mount.sharedWith.length > 0 ? [['', `shared with ${mount.sharedWith.join(', ')}`]] : []),
    ]),
    ...info.skipped.map(({ destination, reason }) => ['Left out', `${destination}: ${reason}`]),
    ...(info.origin?.snapshot ? [['Restored from', info.origin.snapshot.name]] : []),
    ...(info.origin?.branch ? [['Branch', info.origin.branch]] : []),
    ['Snapshots', String(info.snapshots)],
    ['Standby', [state, ...details].filter(Boolean).join(', ')],
  ]);
}
