import { commands, EventEmitter, Uri, window, workspace, type Disposable } from 'vscode';

const SCHEME = 'rewind';

/** Read-only, plain-text documents, such as the doctor's findings. */
export class Reports implements Disposable {
  private readonly texts = new Map<string, string>();
  private comparisons = 0;
  private readonly changed = new EventEmitter<Uri>();
  private readonly registrations = [
    this.changed,
    workspace.registerTextDocumentContentProvider(SCHEME, {
      onDidChange: this.changed.event,
      provideTextDocumentContent: (uri) => this.texts.get(uri.path) ?? 'Run the command again.',
    }),
    workspace.onDidCloseTextDocument(({ uri }) => {
      if (uri.scheme === SCHEME) this.texts.delete(uri.path);
    }),
  ];

  /** `title` names the tab, and must hold no user's text: it becomes a path. */
  async show(title: string, text: string): Promise<void> {
    await window.showTextDocument(this.put(`/${title}.txt`, text), { preview: true });
  }

  /** Two texts of SQL in the diff editor. This `title` may be any text. */
  async showDifference(title: string, before: string, after: string): Promise<void> {
    // New documents, or the editor would keep its place in an earlier comparison.
    const folder = `/comparison ${++this.comparisons}`;
    const sides = [
      this.put(`${folder}/before.sql`, before),
      this.put(`${folder}/after.sql`, after),
    ];
    await commands.executeCommand('vscode.diff', ...sides, title, { preview: true });
  }

  dispose(): void {
    for (const each of this.registrations) each.dispose();
  }

  private put(path: string, text: string): Uri {
    const uri = Uri.from({ scheme: SCHEME, path });
    this.texts.set(path, `${text}\n`);
    this.changed.fire(uri);
    return uri;
  }
}
