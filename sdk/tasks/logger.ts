import type { LogLevel } from "../../shared/log-line.ts";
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

/** When the span ends, it becomes one log line. */
function startSpan(name: string, options: SpanOptions = {}): Span {
  return createSpan(name, options, ({ name: lastName, attributes, events, links, error, durationMs }) =>
    writer(error === undefined ? "info" : "error")(lastName, {
      ...attributes,
      ...(events.length > 0 && { events }),
      ...(links.length > 0 && { links }),
      ...(error !== undefined && { error }),
      durationMs,
    }),
  );
}

async function trace<T>(
  name: string,
  work: (span: Span) => T | Promise<T>,
  options?: SpanOptions,
): Promise<T> {
  const span = startSpan(name, options);
  try {
    return await work(span);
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
};
