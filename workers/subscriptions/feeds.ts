import { listRuns, type RunFilter } from "../../database/listings.ts";
import type { BulkyField, RunSet } from "../../durable-objects/run-engine/client.ts";
import type { HubClient } from "../../durable-objects/subscription-hub/client.ts";
import { sleep } from "../../shared/backoff.ts";
import type { Environment } from "../../shared/environment.ts";
import { MAX_SUBSCRIPTION_PAGE_RUNS } from "../../shared/limits.ts";
import type { Run } from "../../shared/run.ts";
import { type AppContext, query } from "../http/context.ts";
import { engineThenPostgres } from "../runs/find.ts";
import { type FeedCursor, START } from "./feed-cursor.ts";

export interface FeedPage {
  runs: Run[];
  cursor: FeedCursor;
}

export interface FeedRequest {
  hub: HubClient;
  cursor: FeedCursor;
  omitted: readonly BulkyField[];
  holdMs: number;
}

function atRevision(revision: number): FeedCursor {
  return { source: "log", revision, index: 0 };
}

/** The run, once it has changed since the cursor. */
export async function readRunFeed(
  c: AppContext,
  environment: Environment,
  runId: string,
  { hub, cursor, omitted, holdMs }: FeedRequest,
): Promise<FeedPage> {
  const { revision } = cursor;
  const run = await engineThenPostgres(c, environment, runId, () =>
    hub.call("awaitRunChange", { runId, revision, omitted, holdMs }),
  );
  if (run === "unchanged") return { runs: [], cursor };
  if (run.revision !== revision) return { runs: [run], cursor: atRevision(run.revision) };
  // It has left the engine and will not change again, but answering at once would make the client poll in a
  // tight loop.
  await sleep(holdMs);
  return { runs: [], cursor };
}

/** The runs whose last change was in `(revision, upTo]`. Those changed since are left for the log to give. */
async function readHistory(
  c: AppContext,
  environment: Environment,
  set: RunSet,
  { revision, upTo, lastId }: { revision: number; upTo: number; lastId?: string },
): Promise<FeedPage> {
  const members =
    "batchId" in set ? { batchIds: [set.batchId] } : { allTags: set.tags, from: set.createdFrom };
  const filter: RunFilter = { ...members, revisions: [revision, upTo] };
  const range = { direction: "newer", beyondId: lastId, size: MAX_SUBSCRIPTION_PAGE_RUNS } as const;
  const { records, hasMore } = await query(c, (sql) => listRuns(sql, environment.id, filter, range));
  const last = hasMore ? records.at(-1) : undefined;
  return {
    runs: records,
    cursor: last ? { source: "history", revision, upTo, lastId: last.id } : atRevision(upTo),
  };
}

/**
 * The set's runs that have changed since the cursor: from Postgres for a new subscriber or one far behind,
 * and otherwise from the hub. Undefined if the cursor is ahead of the engine.
 */
export async function readSetFeed(
  c: AppContext,
  environment: Environment,
  set: RunSet,
  { hub, cursor, omitted, holdMs }: FeedRequest,
): Promise<FeedPage | undefined> {
  if (cursor.source === "history") return readHistory(c, environment, set, cursor);
  const changes =
    cursor === START
      ? "behind"
      : await hub.call("awaitSetChanges", { set, position: cursor, omitted, holdMs });
  if (changes === "ahead") return undefined;
  if (changes !== "behind") return { runs: changes.runs, cursor: { source: "log", ...changes.position } };
  return readHistory(c, environment, set, {
    revision: Math.max(cursor.revision, 0),
    upTo: await hub.call("flushed", { set, omitted }),
  });
}
