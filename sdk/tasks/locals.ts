import { sharedByCopies } from "../core/copies.ts";
import { activeRun } from "../core/run-context.ts";

export interface LocalsKey<T> {
  readonly id: string;
  /** Never present: it only lets the type be inferred. */
  readonly "~type"?: T;
}

const VALUES = Symbol.for("tideway.locals");

/** Values set outside any run, such as while a file loads. A run's own value hides one of these. */
const shared = /* @__PURE__ */ sharedByCopies("localsOutsideRuns", () => new WeakMap<object, unknown>());

function values(): WeakMap<object, unknown> {
  return activeRun()?.resource(VALUES, () => new WeakMap()) ?? shared;
}

function get<T>(key: LocalsKey<T>): T | undefined {
  const own = values();
  return (own.has(key) ? own : shared).get(key) as T | undefined;
}

/** Values that middleware, hooks and `run` share for one attempt. */
export const locals = {
  create: <T>(id: string): LocalsKey<T> => ({ id }),
  get,
  getOrThrow<T>(key: LocalsKey<T>): T {
    const value = get(key);
    if (value === undefined) throw new Error(`The local "${key.id}" has not been set`);
    return value;
  },
  set<T>(key: LocalsKey<T>, value: T): T {
    values().set(key, value);
    return value;
  },
};
