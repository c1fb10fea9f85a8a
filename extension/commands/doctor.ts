import type { Check } from '../../helper/protocol';
import type { Services } from '../services';
import { runOperation } from '../ui/operation';
import { lines } from '../ui/text';

const MARKS: Record<Check['status'], string> = { ok: '✓', warning: '!', failed: '✗' };

export async function doctor(services: Services): Promise<void> {
  // It brings the launchers with it, which activation does not need.
  const { runDoctor } = await import('../../helper/client/doctor');
  const checks = await runDoctor(() =>
    runOperation(services, ['Checking', 'the set-up'], 'doctor', {}),
  );
  const findings = checks.flatMap(({ name, status, message, hint }) => [
    `${MARKS[status]} ${name}: ${message}`,
    ...(hint?.split('\n').map((line) => `    ${line}`) ?? []),
  ]);
  await services.reports.show('Rewind Doctor', lines(...findings));
}
