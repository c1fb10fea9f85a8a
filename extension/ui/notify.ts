import { window } from 'vscode';
import { inert } from './text';

export interface Action {
  title: string;
  run: () => unknown;
}

const SHOW = {
  information: window.showInformationMessage,
  warning: window.showWarningMessage,
  error: window.showErrorMessage,
};

/**
 * Shows plain text, and runs the action that is chosen. It never waits for the user.
 * Without an action, the editor cuts the text to one line.
 */
export function notify(level: keyof typeof SHOW, message: string, ...actions: Action[]): void {
  void SHOW[level](inert(message), ...actions).then((action) => action?.run());
}

/** Asks in a dialog. Resolves to the chosen button, or undefined for Cancel. */
export async function confirm<T extends string>(
  question: string,
  detail: string,
  ...buttons: T[]
): Promise<T | undefined> {
  return window.showWarningMessage(inert(question), { modal: true, detail }, ...buttons);
}
