import { openHelper } from '../client/launch/open';
import { Session } from '../client/session';

/** It never prompts: a question in the middle of a test runner's output would look like a hang. */
export const newSession = (): Session =>
  new Session({ openStream: () => openHelper({ elevation: { kind: 'silent' } }) });
