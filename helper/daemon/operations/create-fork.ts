import type { ForkResult, Params } from '../../protocol';
import type { Context } from '../context/context';
import type { Operation } from '../context/operation';
import { findParent } from '../forks/parent';
import { forksOf } from '../forks/registry';

export async function createFork(
  context: Context,
  params: Params<'createFork'>,
  operation: Operation,
): Promise<ForkResult> {
  using store = await context.openStore();
  const parent = await findParent(context, store, operation, params, { name: params.snapshot });
  const fork = await forksOf(context).create(operation, parent, params);
  return { ...fork.info, ...operation.timing() };
}
