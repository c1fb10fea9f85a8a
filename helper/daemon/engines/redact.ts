import type { Container } from '../docker/containers';
import { ENGINES } from './registry';

const SHORTEST_SECRET = 4;

/**
 * A container's log without the secrets of its environment, or those that its image prints. Every
 * engine's rules apply, because a secret must stay hidden in a container that was not recognised.
 */
export function withoutSecrets(log: string, { env }: Pick<Container, 'env'>): string {
  let redacted = log;
  for (const { health } of ENGINES) {
    if (health.secretsInLog) redacted = redacted.replace(health.secretsInLog, ' ***');
  }
  for (const [name, value = ''] of Object.entries(env)) {
    const isSecret = /PASS|SECRET|PWD|TOKEN/i.test(name) && value.length >= SHORTEST_SECRET;
    if (isSecret && !ENGINES.some(({ health }) => health.stockPasswords?.includes(value)))
      redacted = redacted.replaceAll(value, '***');
  }
  return redacted;
}
