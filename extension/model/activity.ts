import { EventEmitter, type Disposable } from 'vscode';
import { keyOf, type Node } from './nodes';

/** Which rows this window is working on. */
export class Activity implements Disposable {
  private readonly changed = new EventEmitter<void>();
  readonly onDidChange = this.changed.event;
  private readonly running = new Set<{ verb: string; keys: string[] }>();

  /** Gives the function that ends it. Work on a project is work on each of its databases. */
  begin(verb: string, nodes: Node[]): () => void {
    const rows = nodes.flatMap((node): Node[] =>
      node.kind === 'project' ? [node, ...node.databases] : [node],
    );
    if (rows.length === 0) return () => undefined;
    const work = { verb, keys: rows.map(keyOf) };
    this.running.add(work);
    this.changed.fire();
    return () => {
      this.running.delete(work);
      this.changed.fire();
    };
  }

  /** Such as "Restoring". */
  verbFor(node: Node): string | undefined {
    const key = keyOf(node);
    return [...this.running].find(({ keys }) => keys.includes(key))?.verb;
  }

  dispose(): void {
    this.changed.dispose();
  }
}
