export type Refusals = [names: string[], advice: string][];

/** Gives `target` each official member that it lacks, as a function that says what to use. Types stay without them. */
export function withRefusals<Target extends object>(
  label: string,
  target: Target,
  refusals: Refusals,
): Target {
  for (const [names, advice] of refusals) {
    for (const name of names) {
      // Not an arrow, so that `new` gets the same answer.
      function refuse(): never {
        throw new Error(`Tideway does not support ${label}.${name}. ${advice}`);
      }
      const [member = name, inner] = name.split(".");
      Reflect.set(inner ? (Reflect.get(target, member) as object) : target, inner ?? member, refuse);
    }
  }
  return target;
}
