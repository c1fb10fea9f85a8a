// What classic sudo and the releases of sudo-rs say. The lab runs one of each.
import { expect, test } from 'vitest';
import { Dialogue } from '../../helper/client/launch/sudo/dialogue';
import { explainSudo, lacksAskpass } from '../../helper/client/launch/sudo/elevation-errors';

const RETRY = 'sudo: Authentication failed, try again.\n';

test.each([
  ['elevationNeeded', 'sudo: a password is required'],
  ['elevationNeeded', 'sudo-rs: interactive authentication is required'],
  ['elevationNeeded', 'sudo: Interaction is required'],
  ['elevationNeeded', 'sudo: A terminal is required to authenticate'],
  ['elevationNeeded', 'sudo: Authentication required but not attempted'],
  ['elevationNeeded', `${RETRY}sudo: timed out`],
  ['wrongPassword', 'sudo: 3 incorrect password attempts'],
  ['wrongPassword', `${RETRY}sudo-rs: Maximum 3 incorrect authentication attempts`],
  ['wrongPassword', `${RETRY}sudo: maximum 3 incorrect authentication attempts`],
  ['wrongPassword', 'sudo: Incorrect authentication attempt'],
  ['notSudoer', 'eve is not in the sudoers file.'],
  ['notSudoer', "sudo: I'm sorry eve. I'm afraid I can't do that"],
  ['notSudoer', 'sudo: Sorry, user eve may not run sudo on box.'],
  ['notSudoer', "sudo: Sorry, user eve is not allowed to execute 'node' as root on box."],
  ['noNewPrivileges', 'sudo: The "no new privileges" flag is set'],
  // sudo took the second password, and then the helper failed.
  ['helperFailed', `${RETRY}The request timed out`],
])('%s: %j', (code, said) => {
  expect(explainSudo({ code: 1, stderr: `${said}\n` }).code).toBe(code);
});

test.each([
  ['invalid option provided\nusage: sudo -h', true],
  ['sudo-rs: invalid option provided\nusage: sudo -h', true],
  ['The helper failed: invalid option provided', false],
])('%j means that there is no -A: %s', (stderr, expected) => {
  expect(lacksAskpass({ code: 1, stderr })).toBe(expected);
});

function dialogueWith(...answers) {
  const asked = [];
  const dialogue = new Dialogue(async (...question) => (asked.push(question), answers.shift()));
  return { dialogue, asked };
}

test.each([
  ['Password for ada: ', 'Password for ada:'],
  ['[sudo: Password for ada: ] Password: ', 'Password for ada:'],
  ['[sudo: Password for ada: ] Verification code: ', 'Verification code:'],
  ['[sudo: Password for ada: ] Choose [1]\nPasscode: ', 'Choose [1]\nPasscode:'],
  ['[sudo: input needed] Token: ', 'Token:'],
  ['[sudo: input needed Token: ', 'input needed Token:'],
])('the prompt %j is shown as %j', async (prompt, shown) => {
  const { dialogue, asked } = dialogueWith('secret');
  expect([await dialogue.answer(prompt), asked]).toEqual(['secret\n', [[shown, false]]]);
});

test('a second factor is no second try, and nothing is asked after a cancel', async () => {
  const { dialogue, asked } = dialogueWith('secret', '123456');
  for (const prompt of ['Password: ', 'Code: ', 'Password: ', 'Password: '])
    await dialogue.answer(`[sudo: Ours: ] ${prompt}`);
  expect([asked.map(([, again]) => again), dialogue.wasCancelled]).toEqual([
    [false, false, true],
    true,
  ]);
});

test.each([
  ['', '\n'],
  ['one\ntwo\nthree', 'one\n'],
  ['one\r\ntwo', 'one\n'],
])('the answer %j is sent as one line', async (typed, sent) => {
  expect(await dialogueWith(typed).dialogue.answer('Password: ')).toBe(sent);
});
