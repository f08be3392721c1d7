import { listVariables } from "../../database/variables.ts";
import { BoundedMap } from "../../shared/bounded-map.ts";
import {
  LONGEST_CLI_HEARTBEAT_INTERVAL_MS,
  MAX_CACHED_VARIABLE_SETS,
  MAX_SPANS_PER_ATTEMPT,
  MAX_UNSENT_CLI_LOG_LINES,
} from "../../shared/limits.ts";
import type { Caller } from "../auth/authenticate.ts";
import { type AppContext, query } from "../http/context.ts";
import { telemetryUrl } from "./telemetry-routes.ts";

type Variables = Record<string, string>;

const HEARTBEATS_PER_STALL = 5;

const cache = new BoundedMap<string, { variables: Variables; readAt: number }>(MAX_CACHED_VARIABLE_SETS);

/** Served stale while Postgres is down, so that attempts still start. */
async function storedVariables(c: AppContext, environmentId: string, maxAgeMs: number): Promise<Variables> {
  const cached = cache.get(environmentId);
  if (cached && Date.now() - cached.readAt < maxAgeMs) return cached.variables;
  try {
    const stored = await query(c, (sql) => listVariables(sql, c.env.TIDEWAY_ENCRYPTION_KEY, environmentId));
    const variables = Object.fromEntries(stored.map(({ name, value }) => [name, value]));
    cache.set(environmentId, { variables, readAt: Date.now() });
    return variables;
  } catch (error) {
    if (!cached) throw error;
    cached.readAt = Date.now();
    return cached.variables;
  }
}

/** The environment of a task's process: how to report to Tideway, and the user's own variables. */
export async function taskVariables(
  c: AppContext,
  caller: Caller,
  { maxAgeMs = c.var.settings.KEY_CACHE_TTL } = {},
): Promise<Variables> {
  const stored = await storedVariables(c, caller.environment.id, maxAgeMs);
  const url = await telemetryUrl(c, caller, { recordsPrompts: stored.TIDEWAY_RECORD_PROMPTS === "1" });
  const heartbeatMs = Math.ceil(c.var.settings.RUN_STALL_TIMEOUT / HEARTBEATS_PER_STALL);
  return {
    TRIGGER_OTEL_EXPORTER_OTLP_ENDPOINT: url,
    TRIGGER_OTEL_BATCH_PROCESSING_ENABLED: "1",
    TRIGGER_OTEL_LOG_MAX_QUEUE_SIZE: String(MAX_UNSENT_CLI_LOG_LINES),
    TRIGGER_OTEL_SPAN_MAX_QUEUE_SIZE: String(MAX_SPANS_PER_ATTEMPT),
    HEARTBEAT_INTERVAL_MS: String(Math.min(heartbeatMs, LONGEST_CLI_HEARTBEAT_INTERVAL_MS)),
    ...stored,
  };
}
