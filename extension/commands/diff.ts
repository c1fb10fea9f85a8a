import {
  describeNotCompared,
  hasDifferences,
  renderFiles,
  titleOfDiff,
} from '../../helper/client/format/diff';
import { printable } from '../../helper/client/format/values';
import type { DiffResult } from '../../helper/protocol';
import { isUsable, keyOf, partsOf, titleOf, type Node, type SnapshotNode } from '../model/nodes';
import type { Services } from '../services';
import { comparisonText } from '../ui/comparison';
import { labelOf } from '../ui/descriptions';
import { notify } from '../ui/notify';
import { withOperation } from '../ui/operation';
import { announce } from '../ui/outcomes';
import { pickOne, pickSnapshot, snapshotChoices } from '../ui/pickers';
import { lines, listed, quoted } from '../ui/text';
import { withContainers } from './bring-up';

export async function diff(services: Services, node?: Node): Promise<void> {
  const chosen = await pickSnapshot(services, node, 'compare');
  const others = snapshotChoices(chosen.target).filter(
    ({ value }) => keyOf(value) !== keyOf(chosen),
  );
  const hasLive = isUsable(chosen.target) || others.length === 0;
  const other = await pickOne<SnapshotNode | undefined>('Choose what to compare it with', [
    ...(hasLive ? [{ label: 'The live data', value: undefined }] : []),
    ...others,
  ]);
  await compare(
    services,
    other ? chosen : await withContainers(services, chosen, 'Compare'),
    other,
  );
}

/** Without `other`, with the live data. */
export async function compare(
  services: Services,
  node: SnapshotNode,
  other?: SnapshotNode,
): Promise<void> {
  const name = labelOf(node.snapshot);
  const otherName = other ? labelOf(other.snapshot) : 'live data';
  const owners = [node, other ?? node].map((each) =>
    partsOf(each).map(({ target }) => target.owner),
  );
  const lone = owners.flat().filter((owner) => !owners.every((side) => side.includes(owner)));
  if (lone.length > 0)
    notify(
      'warning',
      `Only one of the two snapshots holds ${listed(lone)}, which is not compared.`,
    );
  const diffs = await withOperation(
    services,
    ['Comparing', quoted(name)],
    [node],
    async (controls) => {
      const results: DiffResult[] = [];
      for (const { target, snapshot } of partsOf(node)) {
        const second = other && partsOf(other).find((part) => part.target.owner === target.owner);
        if (other && !second) continue;
        const params = {
          ...target.selector,
          container: snapshot.owner,
          name: snapshot.id,
          other: second?.snapshot.id,
        };
        results.push(await services.session.call('diff', { ...params, contents: true }, controls));
      }
      return results;
    },
  );
  const differs = ({ contents, files }: DiffResult): boolean =>
    contents ? hasDifferences(contents) : files.length > 0;
  if (!diffs.some(differs)) {
    const contents = diffs.flatMap((each) => each.contents ?? []);
    const compared = [...new Set(contents.map(({ nouns }) => nouns.all))].join(', or in ');
    const notCompared = [...new Set(contents.flatMap((each) => each.notCompared))];
    const outcome = `${quoted(name)} of ${titleOf(node.target)} does not differ from ${other ? quoted(otherName) : 'the live data'}${compared ? ` in ${compared}. ${describeNotCompared({ notCompared })}` : '.'}`;
    announce(services, outcome, { warnings: diffs.flatMap(({ warnings }) => warnings) });
  } else if (diffs.some(({ contents }) => contents)) {
    // Where there are tables to show, they come first.
    const ordered = diffs.toSorted(
      (a, b) =>
        Number(!a.contents) - Number(!b.contents) || Number(differs(b)) - Number(differs(a)),
    );
    const title = printable(`${node.target.label}: ${name} ↔ ${otherName}`);
    await services.reports.showDifference(
      title,
      comparisonText(ordered, 'before'),
      comparisonText(ordered, 'after'),
    );
  } else {
    const report = diffs.flatMap((each) => [
      titleOfDiff(each),
      ...each.warnings,
      ...renderFiles(each, false),
      '',
    ]);
    await services.reports.show('Rewind Comparison', lines(...report).trimEnd());
  }
}
