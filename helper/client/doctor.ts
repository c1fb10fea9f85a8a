import { RewindError, type Check } from '../protocol';
import { latestChoice } from './launch/open';

/** The helper's checks, led by those that it cannot make: how it is started, and whether it can be. */
export async function runDoctor(askHelper: () => Promise<Check[]>): Promise<Check[]> {
  try {
    const checks = await askHelper();
    return [...launcher(), { name: 'Elevation', status: 'ok', message: elevation() }, ...checks];
  } catch (error) {
    if (!(error instanceof RewindError)) throw error;
    const { code, message, hint } = error;
    if (code === 'dockerUnavailable') return [{ name: 'Docker', status: 'failed', message, hint }];
    return [...launcher(), { name: 'Elevation', status: 'failed', message, hint }];
  }
}

function launcher(): Check[] {
  const choice = latestChoice();
  if (!choice) return [];
  const message = `${choice.launcher}, because ${choice.reason}.`;
  return [{ name: 'Launcher', status: 'ok', message }];
}

function elevation(): string {
  if (latestChoice()?.launcher === 'container') return 'The engine runs the helper as root.';
  return process.getuid?.() === 0 ? 'Running as root.' : 'The helper runs through sudo.';
}
