import type { Command } from 'commander';
import { formatBytes, formatMethod } from '../../client/format/values';
import type { InspectResult } from '../../protocol';
import { wantsStandby } from '../../client/standby';
import { invoke } from '../invoke';
import { table } from '../terminal';

export function addInspect(program: Command): void {
  const run = async (container: string, command: Command): Promise<void> => {
    await invoke(command, {
      async work({ call }) {
        const result = await call('inspect', { container });
        const isOff = result.standby.state === 'none' && !wantsStandby();
        return isOff ? { ...result, standby: { state: 'off' as const } } : result;
      },
      show,
    });
  };
  program
    .command('inspect')
    .description('show where a container’s data is, and how it would be copied')
    .argument('<container>')
    .action((container: string, _: unknown, command: Command) => run(container, command));

  program.argument('[words...]').action(async ([container, ...more]: string[]) => {
    if (container === undefined) program.help({ error: true });
    else if (more.length > 0) program.error(`error: unknown command '${container}'`);
    else await run(container, program);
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
    ['Engine', `${info.engine} ${info.engineVersion ?? ''}`],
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
