import { EventEmitter, type Disposable, type ExtensionContext, type Memento } from 'vscode';

interface Remembered {
  /** The view shows this workspace's databases alone. */
  onlyWorkspace: boolean;
  /** The status bar had something to say in this workspace. */
  hasStatus: boolean;
  hasOfferedBranches: boolean;
  /** When snapshots were last restored from an editor, by their ids. */
  restored: Partial<Record<string, string>>;
  exportFolder: string;
}

const FOR_ALL_WORKSPACES: (keyof Remembered)[] = ['restored', 'exportFolder'];

/** What outlives a window, and is not worth a setting. */
export class Memory implements Disposable {
  private readonly changed = new EventEmitter<keyof Remembered>();
  readonly onDidChange = this.changed.event;

  constructor(private readonly context: ExtensionContext) {}

  get<K extends keyof Remembered>(key: K): Remembered[K] | undefined {
    return this.homeOf(key).get(key);
  }

  set<K extends keyof Remembered>(key: K, value: Remembered[K]): void {
    if (value === this.get(key)) return;
    void this.homeOf(key).update(key, value);
    this.changed.fire(key);
  }

  dispose(): void {
    this.changed.dispose();
  }

  private homeOf(key: keyof Remembered): Memento {
    return FOR_ALL_WORKSPACES.includes(key)
      ? this.context.globalState
      : this.context.workspaceState;
  }
}
