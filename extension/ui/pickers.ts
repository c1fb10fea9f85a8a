// A command takes the tree's node when it was given one, and otherwise asks for what is missing.
import {
  CancellationError,
  window,
  type InputBoxOptions,
  type QuickPickItem,
  type Uri,
} from 'vscode';
import { MAX_NAME_LENGTH, RewindError } from '../../helper/protocol';
import {
  isInWorkspace,
  partsOf,
  snapshotNode,
  titleOf,
  type Node,
  type SnapshotNode,
  type TargetNode,
} from '../model/nodes';
import { byRecentUse, likeliestSnapshots, likeliestTargets } from '../model/recency';
import { absentFrom, shownRoots, snapshotsIn } from '../model/timeline';
import type { Services } from '../services';
import { engineOf, labelOf, summariseSnapshot, summariseTarget } from './descriptions';
import { dotted, withoutIcons } from './text';

export interface Choice<T> {
  label: string;
  description?: string;
  value: T;
}

/**
 * For every prompt. A tree that has just had the focus takes it back when it is refreshed, which
 * would close the prompt and so end the command.
 */
export const STAYS_OPEN = { ignoreFocusOut: true };

/** Closing a prompt ends the command, quietly. */
export function answered<T>(answer: T | undefined): T {
  if (answer === undefined) throw new CancellationError();
  return answer;
}

function toItem<T>({ label, description = '', value }: Choice<T>): QuickPickItem & Choice<T> {
  return { label: withoutIcons(label), description: withoutIcons(description), value };
}

/** Skips the question when it has one answer, if that `isObvious`. */
export async function pickOne<T>(
  placeHolder: string,
  choices: Choice<T>[],
  isObvious: (value: T) => boolean = () => true,
): Promise<T> {
  if (choices.length === 1 && choices.every(({ value }) => isObvious(value)))
    return answered(choices[0]).value;
  const options = { ...STAYS_OPEN, placeHolder, matchOnDescription: true };
  return answered(await window.showQuickPick(choices.map(toItem), options)).value;
}

export async function pickMany<T>(placeHolder: string, choices: Choice<T>[]): Promise<T[]> {
  const options = {
    ...STAYS_OPEN,
    placeHolder,
    matchOnDescription: true,
    canPickMany: true,
  } as const;
  const picked =
    choices.length === 1 ? choices : await window.showQuickPick(choices.map(toItem), options);
  return answered(picked?.length ? picked : undefined).map(({ value }) => value);
}

/** A workspace that has databases never acts on another's without showing which. */
const isExpected = ({ catalog }: Services['model'], target: TargetNode): boolean =>
  isInWorkspace(target) || !catalog?.databases.some(isInWorkspace);

export interface TargetQuestion {
  /** Completes "Choose a database to …". */
  purpose: string;
  accepts: (target: TargetNode) => boolean;
  /** Thrown when nothing is accepted. */
  otherwise: () => RewindError;
}

export const noDatabases = (): RewindError =>
  new RewindError(
    'noData',
    'No container has data that Rewind can snapshot.',
    'Start a database container that keeps its data in a volume.',
  );

export const noSnapshots = (): RewindError =>
  new RewindError('snapshotNotFound', 'There is no snapshot for that yet.', 'Take one first.', {
    isEmpty: true,
  });

export const withSnapshots = (purpose: string): TargetQuestion => ({
  purpose,
  accepts: ({ snapshots }) => snapshots.length > 0,
  otherwise: noSnapshots,
});

export async function pickTarget(
  { model }: Services,
  node: Node | undefined,
  { purpose, accepts, otherwise }: TargetQuestion,
): Promise<TargetNode> {
  if (node) return 'target' in node ? node.target : node;
  const targets = likeliestTargets(await model.load()).filter(accepts);
  if (targets.length === 0) throw otherwise();
  return pickOne(
    `Choose a database to ${purpose}`,
    targets.map((value) => ({ label: titleOf(value), description: summariseTarget(value), value })),
    (target) => isExpected(model, target),
  );
}

export function snapshotChoices(target: TargetNode): Choice<SnapshotNode>[] {
  return likeliestSnapshots(target).map((snapshot) =>
    snapshotChoice(snapshotNode(target, snapshot)),
  );
}

function snapshotChoice(node: SnapshotNode, where?: string): Choice<SnapshotNode> {
  return {
    label: labelOf(node.snapshot),
    description: dotted(where, summariseSnapshot(node.snapshot)),
    value: node,
  };
}

/**
 * One list, of the node's snapshots or else of all, with the most recently used first. `isFinal`: no
 * question follows, so the list is shown even if it has one entry.
 */
export async function pickSnapshot(
  { model, memory }: Services,
  node: Node | undefined,
  purpose: string,
  { isFinal = false } = {},
): Promise<SnapshotNode> {
  if (node?.kind === 'snapshot') return node;
  const target = node?.kind === 'fork' ? node.target : node;
  const all =
    target?.kind === 'database'
      ? target.snapshots.map((snapshot) => snapshotNode(target, snapshot))
      : (target ? [target] : shownRoots(await model.load(), memory.get('onlyWorkspace'))).flatMap(
          snapshotsIn,
        );
  const offered = byRecentUse(all, memory.get('restored') ?? {});
  if (offered.length === 0) throw noSnapshots();
  const whereOf = (each: SnapshotNode): string | undefined =>
    each.target === target
      ? undefined
      : dotted(titleOf(each.target), absentFrom(each).length > 0 && 'down');
  return pickOne(
    `Choose a snapshot ${target ? `of ${titleOf(target)} ` : ''}to ${purpose}`,
    offered.map((each) => snapshotChoice(each, whereOf(each))),
    (each) => target !== undefined || (!isFinal && isExpected(model, each.target)),
  );
}

/** For what is done to one database at a time. Plain volumes come last. */
export function pickPart(node: SnapshotNode, purpose: string): Promise<SnapshotNode> {
  return pickOne(
    `Choose the database to ${purpose}`,
    partsOf(node).map((value) => ({
      label: titleOf(value.target),
      description: engineOf(value.snapshot),
      value,
    })),
  );
}

/** Names are free text, and are passed on as typed. Resolves to undefined for an empty one. */
export async function askName(options: InputBoxOptions): Promise<string | undefined> {
  const name = await window.showInputBox({
    ...options,
    ...STAYS_OPEN,
    validateInput: (text) =>
      text.length > MAX_NAME_LENGTH ? `Use at most ${MAX_NAME_LENGTH} characters.` : undefined,
  });
  return answered(name).trim() ? name : undefined;
}

/** In a remote window, a file dialog can also reach the machine that shows the window. */
export function pathOf({ scheme, fsPath }: Uri): string {
  if (scheme === 'file') return fsPath;
  throw new RewindError(
    'invalidArchive',
    'Rewind can use only files on the machine that holds the workspace.',
    'Choose a file there.',
  );
}
