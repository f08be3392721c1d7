import type { SseFormat } from "../../durable-objects/stream-log/client.ts";
import { SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_READ_TIMEOUT_SECONDS } from "../../shared/limits.ts";
import { hasFirstStreamsProtocol } from "../http/client-release.ts";
import type { AppContext } from "../http/context.ts";

export interface ReadRequest {
  from: number | "latest";
  /** Absent if the reader named none. */
  idleTimeoutMs?: number;
  format: SseFormat;
}

const WHOLE_NUMBER = /^(-1|\d{1,15})$/;

export function invalid(message: string): Failure {
  return new Failure(400, message, { code: "invalid_request" });
}

export function parseWholeNumber(what: string, text: string, min: number, max = Infinity): number {
  const value = WHOLE_NUMBER.test(text) ? Number(text) : Number.NaN;
  if (value >= min && value <= max) return value;
  throw invalid(
    `${what} must be a whole number ${max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`}`,
  );
}

function parseStart(c: AppContext): ReadRequest["from"] {
  // An EventSource reconnects to the same URL, so its cursor has to win over the query.
  const lastEventId = c.req.header("last-event-id");
  if (lastEventId) return parseWholeNumber("Last-Event-ID", lastEventId, -1) + 1;
  const startIndex = c.req.query("start_index");
  if (startIndex !== undefined) return parseWholeNumber("start_index", startIndex, 0);
  const from = c.req.header("x-trigger-stream-start") ?? c.req.query("from") ?? "beginning";
  if (from === "beginning") return 0;
  if (from === "latest") return from;
  throw invalid("A read starts from either beginning or latest");
}

/** An `EventSource` can set no header, so each option is also a query parameter. */
export function parseReadRequest(c: AppContext): ReadRequest {
  const format = c.req.query("format") ?? (hasFirstStreamsProtocol(c) ? "events" : "batches");
  if (format !== "batches" && format !== "events") throw invalid("format must be batches or events");
  const timeout = c.req.header("timeout-seconds") ?? c.req.query("timeout_seconds");
  const idleTimeoutMs =
    timeout === undefined
      ? undefined
      : parseWholeNumber("Timeout-Seconds", timeout, 1, MAX_READ_TIMEOUT_SECONDS) * SECOND;
  return { from: parseStart(c), idleTimeoutMs, format };
}
