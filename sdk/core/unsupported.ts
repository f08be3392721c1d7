const MARK = Symbol.for("tideway.unsupported");

type Refusal = (...args: unknown[]) => never;

/**
 * Stands in for a part of `@trigger.dev/sdk` that Tideway lacks, so that using it says what to do instead of
 * failing on `undefined`. It throws when it, or any member of it, is called or constructed.
 */
export function unsupported(name: string, advice: string): Refusal {
  function refuse(): never {
    throw new Error(`Tideway does not support ${name}. ${advice}`);
  }
  return new Proxy(refuse, {
    get(target, key) {
      if (key === MARK) return true;
      // `await`, JSON and inspection look for these, and must not find a refusal.
      const isProbe = typeof key === "symbol" || key in target || key === "then" || key === "toJSON";
      return isProbe ? Reflect.get(target, key) : unsupported(`${name}.${key}`, advice);
    },
  });
}

export type Refusals = [names: string[], advice: string][];

/** Gives `target` each official member that it lacks. The type stays without them, so the compiler objects first. */
export function withRefusals<Target extends object>(
  label: string,
  target: Target,
  refusals: Refusals,
): Target {
  for (const [names, advice] of refusals) {
    for (const name of names) Reflect.set(target, name, unsupported(`${label}.${name}`, advice));
  }
  return target;
}

export function isUnsupported(value: unknown): boolean {
  return typeof value === "function" && Reflect.get(value, MARK) === true;
}
