/** Disposes of all that was added to it, in reverse order. Node 20 has no DisposableStack. */
export class ResourceStack implements Disposable {
  private readonly held: Disposable[] = [];

  add<T extends Disposable | undefined>(resource: T): T {
    if (resource) this.held.push(resource);
    return resource;
  }

  [Symbol.dispose](): void {
    for (const resource of this.held.splice(0).reverse()) resource[Symbol.dispose]();
  }
}
