// A hook is not told which file or group it belongs to. So each of those that has a beforeAll gets
// two hooks more, which say when it begins and ends.
type Hook = (title: string, body: () => void) => void;

export interface Test {
  beforeAll: Hook;
  afterAll: Hook;
}

/** Behind every `test`, extended ones too. No public interface tells of a hook's declaration. */
interface TestType {
  _currentSuite?: (this: unknown, location: unknown, caller: string) => object | undefined;
}

export class Suites {
  /** The depth of the one whose beforeAll hooks have begun since the last reset. */
  settingUp?: number;
  private readonly open = new Set<object>();

  constructor(test: Test) {
    const [type] = Object.getOwnPropertySymbols(test).map(
      (key) => Object.getPrototypeOf(Reflect.get(test, key)) as TestType,
    );
    const currentSuite = type?._currentSuite;
    if (!type || !currentSuite)
      throw new Error(
        'Rewind: the plugin cannot follow the hooks of this Playwright. Update Rewind, or start your tests with "db-rewind run <container> <snapshot> --fork -- <command>".',
      );
    const known = new WeakSet<object>();
    const follow = (suite: object): void => {
      known.add(suite);
      test.beforeAll('Rewind', () => void (this.settingUp = this.open.add(suite).size - 1));
      test.afterAll('Rewind', () => void this.open.delete(suite));
    };
    type._currentSuite = function (location, caller) {
      const suite = currentSuite.call(this, location, caller);
      if (suite && caller === 'test.beforeAll()' && !known.has(suite)) follow(suite);
      return suite;
    };
  }

  /** How many of them are around what runs now. */
  get depth(): number {
    return this.open.size;
  }
}
