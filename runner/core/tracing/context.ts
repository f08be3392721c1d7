/** The active span, kept in the shape of OpenTelemetry's context so that its API can share it. */
import { AsyncLocalStorage } from "node:async_hooks";
import { sharedByCopies } from "../../../sdk/core/copies.ts";
import { type Scope, scopeStorage } from "../journal/open-call.ts";

export interface Context {
  getValue(key: symbol): unknown;
  setValue(key: symbol, value: unknown): Context;
  deleteValue(key: symbol): Context;
}

function contextOf(values: Map<symbol, unknown>): Context {
  return {
    getValue: (key) => values.get(key),
    setValue: (key, value) => contextOf(new Map(values).set(key, value)),
    deleteValue: (key) => contextOf(new Map(values).set(key, undefined)),
  };
}

export const ROOT_CONTEXT = contextOf(new Map());
export const SUPPRESS_KEY = Symbol.for("OpenTelemetry SDK Context Key SUPPRESS_TRACING");

/** `scope` tells whether a step has begun since, which is then the innermost span. */
export const contextStorage = sharedByCopies(
  "contextStorage",
  () => new AsyncLocalStorage<{ context: Context; scope?: Scope }>(),
);

export function withContext<T>(context: Context, work: () => T): T {
  return contextStorage.run({ context, scope: scopeStorage.getStore() }, work);
}

/** For the sending of spans, which would otherwise make more. */
export function untraced<T>(work: () => T): T {
  return withContext(ROOT_CONTEXT.setValue(SUPPRESS_KEY, true), work);
}
