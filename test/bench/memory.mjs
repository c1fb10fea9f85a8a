import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { helperIdle } from '../lab/product.mjs';
import { ask } from '../lab/rpc.mjs';

/** Longer than the helper waits before its idle scan, and before it gives memory back. */
const QUIET_MS = 11_000;

export function megabytes(pid, field) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)[1]) * 1024e-6;
}

/** Of the helper and its watchdog, once it has been left alone. */
export async function idleMemory() {
  for (let round = 0; round < 2; round++) await sleep(QUIET_MS).then(helperIdle);
  const { pid } = await ask('status');
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return [pid, ...children].reduce((sum, each) => sum + megabytes(each, 'VmRSS'), 0);
}
