import type { LogLevel } from "../../shared/log-line.ts";
import { unsupported } from "../core/unsupported.ts";
import { currentAttempt } from "./current-attempt.ts";
import { createSpan, type Span, type SpanOptions } from "./span.ts";

type Properties = Record<string, unknown>;

function writer(level: LogLevel): (message: string, properties?: Properties) => void {
  return (message, properties) => {
    const attempt = currentAttempt();
    if (attempt) attempt.log(level, String(message), properties);
    else console[level](message, ...(properties ? [properties] : []));
  };
}

/** Outside a run there is no trace, so the span becomes one log line when it ends. */
function startSpan(name: string, options: SpanOptions = {}): Span {
  const recorded = currentAttempt()?.trace?.startSpan(name, options);
  return (
    recorded ??
    createSpan(name, options, ({ name: lastName, attributes, events, links, error, durationMs }) =>
      writer(error === undefined ? "info" : "error")(lastName, {
        ...attributes,
        ...(events.length > 0 && { events }),
        ...(links.length > 0 && { links }),
        ...(error !== undefined && { error }),
        durationMs,
      }),
    )
  );
}

async function trace<T>(
  name: string,
  work: (span: Span) => T | Promise<T>,
  options?: SpanOptions,
): Promise<T> {
  const span = startSpan(name, options);
  try {
    const attemptTrace = currentAttempt()?.trace;
    return await (attemptTrace ? attemptTrace.within(span, () => work(span)) : work(span));
  } catch (error) {
    span.recordException(error);
    throw error;
  } finally {
    span.end();
  }
}

/** Writes to the current run's log, or to the console outside a run. */
export const logger = {
  debug: writer("debug"),
  log: writer("info"),
  info: writer("info"),
  warn: writer("warn"),
  error: writer("error"),
  trace,
  startSpan,
  disable: /* @__PURE__ */ unsupported("logger.disable", 'Set logLevel to "none" in the config.'),
  setGlobalTaskLogger: /* @__PURE__ */ unsupported(
    "logger.setGlobalTaskLogger",
    "Call your own logger directly.",
  ),
};
