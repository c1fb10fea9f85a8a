import { commands, tasks, type Task } from 'vscode';

let lastId = 0;

/**
 * Rerun Last Task would start the last redirected copy of a task again, whose fork is gone. So each
 * copy has a variable that the editor gets from a command before every start. Once the gate is closed,
 * that command cancels the start, and runs the fork task itself instead.
 */
export class RerunGate {
  readonly variables: Record<string, string>;
  private isOpen = true;

  constructor(owner: Task) {
    const id = `rewind.forkTask${++lastId}`;
    this.variables = { REWIND_TASK: `\${command:${id}}` };
    // It stays registered, since a terminal can rerun its task at any later time.
    commands.registerCommand(id, () => {
      if (this.isOpen) return id;
      void tasks.executeTask(owner);
      return undefined;
    });
  }

  close(): void {
    this.isOpen = false;
  }
}
