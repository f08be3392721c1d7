// A process may hold several copies of the SDK: `tideway` beside `@tideway/sdk`, or one bundled into a
// library. These helpers make the copies act as one. The copies may be of different releases, so a value
// whose shape changes needs a new name.

/** The one value of this name in the process. The first copy to ask creates it. */
export function sharedByCopies<T>(name: string, create: () => T): T {
  const holder = globalThis as Record<symbol, T | undefined>;
  return (holder[Symbol.for(`tideway.${name}`)] ??= create());
}

/** Makes `instanceof` this class true of another copy's errors too. The name is given because minifiers rename classes. */
export function matchAcrossCopies(errorClass: { prototype: Error }, name: string): void {
  const mark = Symbol.for(`tideway.error.${name}`);
  Object.defineProperty(errorClass.prototype, mark, { value: true });
  Object.defineProperty(errorClass, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      // An application's subclass inherits this method, and must match only its own instances.
      if (this !== errorClass) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === "object" && value !== null && mark in value;
    },
  });
}
