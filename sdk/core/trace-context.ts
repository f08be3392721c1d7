import { parseTraceparent, traceparentOf } from "../../shared/trace.ts";
import type { ActiveRun } from "./run-context.ts";

/** Where every copy of `@opentelemetry/api` keeps what is registered, so it can be read without an import. */
const OPENTELEMETRY = Symbol.for("opentelemetry.js.api.1");
export const SPAN_KEY = Symbol.for("OpenTelemetry Context Key SPAN");

interface Registered {
  context?: { active(): { getValue(key: symbol): unknown } };
}

/** Names the caller's span: the run's, or else the application's, if it uses OpenTelemetry. */
export function traceHeaders(run: ActiveRun | undefined): { traceparent?: string } {
  const registered = Reflect.get(globalThis, OPENTELEMETRY) as Registered | undefined;
  const span = registered?.context?.active().getValue(SPAN_KEY) as
    | { spanContext(): { traceId: string; spanId: string } }
    | undefined;
  const context = run?.spanContext?.() ?? span?.spanContext();
  const traceparent = context && traceparentOf(context);
  return parseTraceparent(traceparent) ? { traceparent } : {};
}
