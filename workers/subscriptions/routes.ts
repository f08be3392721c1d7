/** Subscriptions to runs, in the long-polling form of Electric's shape protocol. */
import { Hono } from "hono";
import { z } from "zod";
import { BULKY_FIELDS } from "../../durable-objects/run-engine/client.ts";
import { HubClient } from "../../durable-objects/subscription-hub/client.ts";
import { parseDuration } from "../../shared/durations.ts";
import { Failure, notFound } from "../../shared/failure.ts";
import { secureRandom } from "../../shared/ids.ts";
import { MAX_TAG_WINDOW_MS, SUBSCRIPTION_HUBS } from "../../shared/limits.ts";
import type { Run } from "../../shared/run.ts";
import { ROW_SCHEMA, rowOfRun, type ShapeMessage, SKIPPABLE_COLUMNS } from "../../shared/run-row.ts";
import { Duration, Name, parseWith } from "../../shared/schemas.ts";
import type { Resource } from "../../shared/scopes.ts";
import { authenticate, type Caller, isAllowed, requireScope } from "../auth/authenticate.ts";
import { findBatch } from "../batches/find.ts";
import { hasFirstStreamsProtocol } from "../http/client-release.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { requireRunReader } from "../streams/run-access.ts";
import { commaList, queryParameter, TextList } from "../http/listing.ts";
import { type FeedCursor, formatCursor, parseCursor, START } from "./feed-cursor.ts";
import { type FeedPage, type FeedRequest, readRunFeed, readSetFeed } from "./feeds.ts";

const SCHEMA_HEADER = JSON.stringify(ROW_SCHEMA);

interface Poll {
  /** The earliest creation time that the subscription covers. It is also the handle, which keeps it fixed. */
  createdFrom: number;
  cursor: FeedCursor;
  holdMs: number;
  hubNumber: number;
}

function mustRefetch(): Response {
  const body: ShapeMessage[] = [{ headers: { control: "must-refetch" } }];
  return Response.json(body, {
    status: 409,
    headers: { "electric-handle": `new-${Date.now()}`, "cache-control": "no-store" },
  });
}

/** Undefined for a position that this server did not give out. */
function readPoll(c: AppContext, createdFrom: number): Poll | undefined {
  const { offset = "-1", handle = "", live } = c.req.query();
  if (offset === "-1") return { createdFrom, cursor: START, holdMs: 0, hubNumber: 0 };
  // A subscriber that has been moved from the first hub carries the number of its own.
  const [, position = "", hubNumber = 0] = /^(\w+)(?:-(\d))?$/.exec(offset) ?? [];
  const cursor = parseCursor(position);
  if (!cursor || !/^\d{1,15}$/.test(handle)) return undefined;
  return {
    createdFrom: Number(handle),
    cursor,
    hubNumber: Number(hubNumber) % SUBSCRIPTION_HUBS,
    holdMs: live === "true" ? c.var.settings.SUBSCRIPTION_POLL_TIMEOUT : 0,
  };
}

function withStreamsInMetadata(run: Run): Run {
  return run.streams?.length ? { ...run, metadata: { ...run.metadata, $$streams: run.streams } } : run;
}

async function serve(
  c: AppContext,
  caller: Caller,
  createdFrom: number,
  read: (request: FeedRequest & Poll) => Promise<FeedPage | undefined>,
): Promise<Response> {
  const asked = queryParameter(c, "skipColumns", commaList(z.string()));
  const names = caller.claims?.realtime?.skipColumns ?? asked ?? [];
  const skipped = SKIPPABLE_COLUMNS.filter((column) => names.includes(column));
  const poll = readPoll(c, createdFrom);
  if (!poll) return mustRefetch();
  const hub = new HubClient(c.env, caller.environment, poll.hubNumber);
  const page = await read({ ...poll, hub, omitted: BULKY_FIELDS.filter((field) => skipped.includes(field)) });
  if (!page) return mustRefetch();

  const runs = hasFirstStreamsProtocol(c) ? page.runs.map(withStreamsInMetadata) : page.runs;
  const messages = runs.map(
    (run): ShapeMessage => ({ key: run.id, value: rowOfRun(run, skipped), headers: { operation: "insert" } }),
  );
  const hubNumber = hub.isCrowded ? Math.floor(secureRandom() * SUBSCRIPTION_HUBS) : poll.hubNumber;
  const offset = formatCursor(page.cursor) + (hubNumber === 0 ? "" : `-${hubNumber}`);
  const headers = new Headers({
    "cache-control": "no-store",
    "electric-handle": String(poll.createdFrom),
    "electric-offset": offset,
    "electric-cursor": offset,
    "electric-schema": SCHEMA_HEADER,
  });
  if (page.cursor.source === "log") {
    messages.push({ headers: { control: "up-to-date" } });
    headers.set("electric-up-to-date", "true");
  }
  return Response.json(messages, { headers });
}

export const subscriptionRoutes = new Hono<AppEnv>()
  .get("/realtime/v1/runs/:runId", async (c) => {
    const caller = await authenticate(c);
    const { environment } = caller;
    const runId = c.req.param("runId");
    if (!isAllowed(caller, "read", [["runs", runId]])) await requireRunReader(c, caller, runId);
    return serve(c, caller, 0, (request) => readRunFeed(c, environment, runId, request));
  })

  .get("/realtime/v1/batches/:batchId", async (c) => {
    const caller = await authenticate(c);
    const batchId = parseWith(Name, c.req.param("batchId"), "batch id");
    requireScope(caller, "read", [["batch", batchId], ["runs"]]);
    return serve(c, caller, 0, async (request) => {
      if (request.cursor === START && !(await findBatch(c, caller.environment, batchId)))
        throw notFound("Batch");
      return readSetFeed(c, caller.environment, { batchId }, request);
    });
  })

  .get("/realtime/v1/runs", async (c) => {
    const caller = await authenticate(c);
    const tags = queryParameter(c, "tags", TextList);
    if (!tags)
      throw new Failure(400, "Give the tags to subscribe to, as ?tags=a,b", { code: "invalid_request" });
    // Each run has every one of the tags, so a scope for any of them covers it.
    requireScope(caller, "read", [...tags.map((tag): Resource => ["tags", tag]), ["runs"]]);
    const windowMs = parseDuration(queryParameter(c, "createdAt", Duration) ?? "") ?? MAX_TAG_WINDOW_MS;
    return serve(c, caller, Date.now() - Math.min(windowMs, MAX_TAG_WINDOW_MS), (request) =>
      readSetFeed(c, caller.environment, { tags, createdFrom: request.createdFrom }, request),
    );
  });
