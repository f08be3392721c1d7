/** OTLP over HTTP from the official SDK's task processes. Logs are kept; traces and metrics are not. */
import { Hono } from "hono";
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
import type { Caller } from "../auth/authenticate.ts";
import { signKeyGrant, verifyKeyGrant } from "../auth/signing.ts";
import { readBytes, readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, originOf } from "../http/context.ts";
import { logStream } from "../streams/run-streams.ts";
import { LogExport, linesByRun } from "./otlp-logs.ts";

const PURPOSE = "telemetry";

/** A task's process exports telemetry without credentials, so the URL itself is signed. */
export async function telemetryUrl(c: AppContext, caller: Caller): Promise<string> {
  return `${originOf(c)}/otel/${await signKeyGrant(c, caller, PURPOSE, {}, TELEMETRY_URL_LIFE_MS)}`;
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

export const telemetryRoutes = new Hono<AppEnv>()
  .post("/otel/:grant/v1/logs", async (c) => {
    const environment = await environmentOfGrant(c, c.req.param("grant"));
    if (c.req.header("content-type")?.includes("protobuf"))
      throw unsupported("OTLP in protobuf", "Send JSON.");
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
  .post("/otel/:grant/v1/:signal{(?:traces|metrics)}", async (c) => {
    await environmentOfGrant(c, c.req.param("grant"));
    await readBytes(c, MAX_CLI_BODY_BYTES);
    return c.json({});
  });
