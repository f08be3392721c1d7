import type { HookName, Hooks } from "../../sdk/tasks/hook-types.ts";

/** What comes between the payload and the parameters. */
const SECOND_ARGUMENTS: Partial<Record<HookName, string>> = {
  catchError: "error",
  onFailure: "error",
  onSuccess: "output",
};

/**
 * A hook that declares several parameters is in the older form, such as `(payload, { ctx })` or
 * `(payload, error, { ctx })`. One that declares a single parameter could be in either, and gets the object.
 */
export function withOneParameter<Name extends HookName>(name: Name, hook: Hooks[Name]): Hooks[Name] {
  if (hook.length < 2) return hook;
  const second = SECOND_ARGUMENTS[name];
  const adapted = (params: Record<string, unknown>): unknown =>
    Reflect.apply(hook, undefined, [params.payload, ...(second ? [params[second]] : []), params]);
  return adapted as unknown as Hooks[Name];
}
