import { messageOf } from "../../shared/failure.ts";
import type { LogLevel } from "../../shared/log-line.ts";
import { currentAttempt } from "./current-attempt.ts";

type Properties = Record<string, unknown>;

/** A timed piece of work. Tideway keeps no traces: when the span ends, it becomes one log line. */
export interface Span {
  setAttribute(key: string, value: unknown): Span;
  setAttributes(attributes: Properties): Span;
  recordException(error: unknown): void;
  end(): void;
}

function writer(level: LogLevel): (message: string, properties?: Properties) => void {
  return (message, properties) => {
    const attempt = currentAttempt();
    if (attempt) attempt.log(level, String(message), properties);
    else console[level](message, ...(properties ? [properties] : []));
  };
}

function startSpan(name: string, options: { attributes?: Properties } = {}): Span {
  const startedAt = Date.now();
  const attributes = { ...options.attributes };
  let level: LogLevel = "info";
  let hasEnded = false;
  const span: Span = {
    setAttribute: (key, value) => span.setAttributes({ [key]: value }),
    setAttributes(more) {
      Object.assign(attributes, more);
      return span;
    },
    recordException(error) {
      level = "error";
      attributes.error = messageOf(error);
    },
    end() {
      if (!hasEnded) writer(level)(name, { ...attributes, durationMs: Date.now() - startedAt });
      hasEnded = true;
    },
  };
  return span;
}

async function trace<T>(
  name: string,
  work: (span: Span) => T | Promise<T>,
  options?: { attributes?: Properties },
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
