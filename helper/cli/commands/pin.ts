import type { Command } from 'commander';
import { ownersOf, projectOption, selectorOf } from '../arguments';
import { request } from '../invoke';

const VERBS = [
  { verb: 'pin', pinned: true, done: 'Pinned', help: 'keep a snapshot from prune and from expiry' },
  { verb: 'unpin', pinned: false, done: 'Unpinned', help: 'take a snapshot’s pin away' },
];

export function addPin(program: Command): void {
  for (const { verb, pinned, done, help } of VERBS) {
    program
      .command(verb)
      .description(help)
      .argument('<container>')
      .argument('<name>')
      .addOption(projectOption)
      .action(async (container, name, _, command) => {
        const params = { ...selectorOf(command, container), name, pinned };
        await request(command, 'pin', params, (all) => [
          `${done} "${all[0]?.name ?? name}" of ${ownersOf(all)}.`,
        ]);
      });
  }
}
