/** OTLP over HTTP from the official SDK's task processes. Logs and spans are kept; metrics are not. */
import { Hono } from "hono";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure, unsupported } from "../../shared/failure.ts";
import { runNumberOf } from "../../shared/ids.ts";
import {
  MAX_CLI_BODY_BYTES,
  MAX_LOGGED_RUNS_PER_EXPORT,
  TELEMETRY_URL_LIFE_MS,
} from "../../shared/limits.ts";
import type { LogLine } from "../../shared/log-line.ts";
import { sha256Hex } from "../../shared/text.ts";
import { sumUsage } from "../../shared/token-usage.ts";
import type { SpanRecord } from "../../shared/trace.ts";
import type { Caller } from "../auth/authenticate.ts";
import { signKeyGrant, verifyKeyGrant } from "../auth/signing.ts";
import { readBytes, readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, originOf } from "../http/context.ts";
import { isNotFound } from "../runs/find.ts";
import { runFacts } from "../streams/run-access.ts";
import { logStream } from "../streams/run-streams.ts";
import { storeSpans } from "../traces/span-store.ts";
import { LogExport, linesByRun } from "./otlp-logs.ts";
import { spansByRun, TraceExport } from "./otlp-spans.ts";

const PURPOSE = "telemetry";

interface Grant {
  recordsPrompts?: boolean;
}

/** A task's process exports telemetry without credentials, so the URL itself is signed. */
export async function telemetryUrl(c: AppContext, caller: Caller, grant: Grant): Promise<string> {
  return `${originOf(c)}/otel/${await signKeyGrant(c, caller, PURPOSE, grant, TELEMETRY_URL_LIFE_MS)}`;
}

async function environmentOfGrant(c: AppContext, grant: string): Promise<Environment> {
  return (await verifyKeyGrant(c, PURPOSE, grant)).environment;
}

/** Gives the reason if the lines can never be stored. A passing failure is thrown, so the exporter retries. */
async function storeLines(
  c: AppContext,
  environment: Environment,
  runId: string,
  lines: LogLine[],
  key: string,
): Promise<string | undefined> {
  if (runNumberOf(runId) === undefined) return "Run not found";
  const records = lines.map((line) => ({ json: JSON.stringify(line) }));
  try {
    await logStream(c.env, environment, runId).append(records, { key });
    return undefined;
  } catch (error) {
    if (error instanceof Failure && error.status < 500 && error.status !== 429) return error.message;
    throw error;
  }
}

/** False if the environment has no such run. */
async function storeRunSpans(
  c: AppContext,
  environment: Environment,
  runId: string,
  spans: SpanRecord[],
): Promise<boolean> {
  try {
    await runFacts(c, environment, runId);
  } catch (error) {
    if (isNotFound(error)) return false;
    throw error;
  }
  await storeSpans(c.env, environment, runId, spans);
  const calls = spans.filter(({ ai }) => ai);
  // A retried export is the same spans, so the first call among them names it.
  const key = calls[0]?.id;
  if (key)
    await engineFor(c.env, environment).addUsage({
      runId,
      key,
      usage: sumUsage(calls.flatMap(({ ai }) => ai ?? [])),
    });
  return true;
}

function requireJson(c: AppContext): void {
  if (c.req.header("content-type")?.includes("protobuf")) throw unsupported("OTLP in protobuf", "Send JSON.");
}

export const telemetryRoutes = new Hono<AppEnv>()
  .post("/otel/:grant/v1/logs", async (c) => {
    const environment = await environmentOfGrant(c, c.req.param("grant"));
    requireJson(c);
    const records = await readJson(c, LogExport, MAX_CLI_BODY_BYTES);
    const byRun = linesByRun(records, Date.now());
    if (byRun.size > MAX_LOGGED_RUNS_PER_EXPORT) {
      throw new Failure(400, `One export may hold the logs of at most ${MAX_LOGGED_RUNS_PER_EXPORT} runs`);
    }
    // A retried export is the same records, down to their nanoseconds.
    const key = await sha256Hex(JSON.stringify(records));
    let rejectedLogRecords = records.length;
    let errorMessage = "A log record names no run";
    for (const [runId, lines] of byRun) {
      const refusal = await storeLines(c, environment, runId, lines, key);
      if (refusal) errorMessage = refusal;
      else rejectedLogRecords -= lines.length;
    }
    return c.json(rejectedLogRecords > 0 ? { partialSuccess: { rejectedLogRecords, errorMessage } } : {});
  })
  .post("/otel/:grant/v1/traces", async (c) => {
    const { environment, value } = await verifyKeyGrant<Grant>(c, PURPOSE, c.req.param("grant"));
    requireJson(c);
    const spans = await readJson(c, TraceExport, MAX_CLI_BODY_BYTES);
    const byRun = spansByRun(spans, value.recordsPrompts === true);
    if (byRun.size > MAX_LOGGED_RUNS_PER_EXPORT) {
      throw new Failure(400, `One export may hold the spans of at most ${MAX_LOGGED_RUNS_PER_EXPORT} runs`);
    }
    let rejectedSpans = spans.length;
    for (const [runId, records] of byRun) {
      if (await storeRunSpans(c, environment, runId, records)) rejectedSpans -= records.length;
    }
    const errorMessage = "A span names no run of this environment";
    return c.json(rejectedSpans > 0 ? { partialSuccess: { rejectedSpans, errorMessage } } : {});
  })
  .post("/otel/:grant/v1/metrics", async (c) => {
    await environmentOfGrant(c, c.req.param("grant"));
    await readBytes(c, MAX_CLI_BODY_BYTES);
    return c.json({});
  });
