/** Disposes of all that was added to it, in reverse order. Node 20 has no DisposableStack. */
export class ResourceStack implements Disposable {
  private readonly held: Disposable[] = [];

  add<T extends Disposable | undefined>(resource: T): T {
    if (resource) this.held.push(resource);
    return resource;
  }

  /** Hands all that it holds to a copy of `owner`, as a function does with the locks of its result. */
  moveInto<T extends object>(owner: T): T & Disposable {
    const moved = new ResourceStack();
    moved.held.push(...this.held.splice(0));
    return { ...owner, [Symbol.dispose]: () => moved[Symbol.dispose]() };
  }

  [Symbol.dispose](): void {
    for (const resource of this.held.splice(0).reverse()) resource[Symbol.dispose]();
  }
}
