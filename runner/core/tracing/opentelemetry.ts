/** Stands behind the project's own `@opentelemetry/api` as its tracer, context manager and propagator. */
import { SPAN_KEY } from "../../../sdk/core/trace-context.ts";
import type { TaskDefaults } from "../../../sdk/tasks/config.ts";
import { createSpan, type Span, type SpanContext, type SpanOptions } from "../../../sdk/tasks/span.ts";
import { parseTraceparent, traceparentOf } from "../../../shared/trace.ts";
import { findAttempt } from "../attempt.ts";
import { type Context, contextStorage, ROOT_CONTEXT, SUPPRESS_KEY, withContext } from "./context.ts";

/** The bundler leaves the API here if the project imports it. */
export const API_KEY = "tideway.opentelemetry";
const NO_CONTEXT = { traceId: "0".repeat(32), spanId: "0".repeat(16), traceFlags: 0 };

interface Api {
  trace: { setGlobalTracerProvider(provider: object): boolean };
  context: { setGlobalContextManager(manager: object): boolean };
  propagation: { setGlobalPropagator(propagator: object): boolean };
}

type Callback = (...args: unknown[]) => unknown;

function unrecorded(context: SpanContext): Span {
  const span = createSpan("", { context }, () => {});
  span.end();
  return span;
}

const spanContextIn = (context: Context): SpanContext | undefined =>
  (context.getValue(SPAN_KEY) as Span | undefined)?.spanContext();

function activeContext(): Context {
  const context = contextStorage.getStore()?.context ?? ROOT_CONTEXT;
  const trace = findAttempt()?.trace;
  return !trace || trace.activeSpan() ? context : context.setValue(SPAN_KEY, unrecorded(trace.spanContext()));
}

function tracer(library: string): object {
  const startSpan = (name: string, options: SpanOptions = {}, context = activeContext()): Span => {
    const attempt = findAttempt();
    const url = options.attributes?.["url.full"] ?? options.attributes?.["http.url"];
    const isToTideway = typeof url === "string" && url.startsWith(`${attempt?.client.baseURL}/`);
    if (!attempt || isToTideway || context.getValue(SUPPRESS_KEY)) return unrecorded(NO_CONTEXT);
    const given = spanContextIn(context);
    const parent = given?.traceId === attempt.spanContext().traceId ? given : undefined;
    return attempt.trace.startSpan(name, { ...options, parent, library });
  };
  return {
    startSpan,
    startActiveSpan(name: string, ...rest: unknown[]): unknown {
      const work = rest.pop() as (span: Span) => unknown;
      const [options, context = activeContext()] = rest as [SpanOptions?, Context?];
      const span = startSpan(name, options, context);
      return withContext(context.setValue(SPAN_KEY, span), () => work(span));
    },
  };
}

const contextManager = {
  active: activeContext,
  with: (context: Context, work: Callback, self: unknown, ...args: unknown[]): unknown =>
    withContext(context, () => work.apply(self, args)),
  bind(context: Context, target: unknown): unknown {
    if (typeof target !== "function") return target;
    return function (this: unknown, ...args: unknown[]) {
      return withContext(context, () => (target as Callback).apply(this, args));
    };
  },
  enable: (): object => contextManager,
  disable: (): object => contextManager,
};

const propagator = {
  fields: (): string[] => ["traceparent"],
  inject(context: Context, carrier: unknown, setter: { set: Callback }): void {
    const header = traceparentOf(spanContextIn(context) ?? NO_CONTEXT);
    if (parseTraceparent(header) && !context.getValue(SUPPRESS_KEY))
      setter.set(carrier, "traceparent", header);
  },
  extract(context: Context, carrier: unknown, getter: { get: Callback }): Context {
    const caller = parseTraceparent(String(getter.get(carrier, "traceparent")));
    return caller ? context.setValue(SPAN_KEY, unrecorded({ ...caller, traceFlags: 1 })) : context;
  },
};

/** Call it once the project's files have loaded, so that a provider which they register stays theirs. */
export function connectOpenTelemetry({ telemetry, instrumentations = [] }: TaskDefaults): void {
  const provider = { getTracer: tracer };
  for (const instrumentation of [...instrumentations, ...(telemetry?.instrumentations ?? [])].flat()) {
    instrumentation.setTracerProvider(provider as never);
    if (!instrumentation.getConfig().enabled) instrumentation.enable();
  }
  const api = (telemetry?.api ?? Reflect.get(globalThis, Symbol.for(API_KEY))) as Api | undefined;
  if (!api?.trace.setGlobalTracerProvider(provider)) return;
  api.context.setGlobalContextManager(contextManager);
  api.propagation.setGlobalPropagator(propagator);
}
