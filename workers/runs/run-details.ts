import { listRuns } from "../../database/listings.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { HubClient } from "../../durable-objects/subscription-hub/client.ts";
import { type RelatedRun, type RunDetails, summarizeError } from "../../shared/api-objects.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_RELATED_CHILDREN } from "../../shared/limits.ts";
import { type Packet, STORED_TYPE } from "../../shared/packets.ts";
import { attemptCountOf, type Run } from "../../shared/run.ts";
import { resourcesOfRun } from "../../shared/scopes.ts";
import { type Caller, isAllowed } from "../auth/authenticate.ts";
import { type AppContext, query } from "../http/context.ts";
import { findRun, findRunForViewer } from "./find.ts";
import { packetDownloadUrl } from "../packets/urls.ts";
import { dateOf, plainValue, relatedRun } from "./run-objects.ts";

/** A relative may have been deleted, or be in Postgres while that is down. The run itself can still be read. */
async function ifAvailable<T>(lookup: Promise<T>): Promise<T | undefined> {
  try {
    return await lookup;
  } catch (error) {
    const code = error instanceof Failure ? error.details.code : undefined;
    if (code === "not_found" || code === "database_unavailable") return undefined;
    throw error;
  }
}

/** Every viewer of a page may fetch its run after each change, so a public token reads through a hub. */
export function findRunFor(c: AppContext, { environment, claims }: Caller, runId: string): Promise<Run> {
  return claims ? findRunForViewer(c, environment, runId, []) : findRun(c, environment, runId);
}

export async function childrenOf(c: AppContext, { environment, claims }: Caller, run: Run): Promise<Run[]> {
  const held = await (claims
    ? new HubClient(c.env, environment).call("getChildren", { runId: run.id })
    : engineFor(c.env, environment).getChildren({ runId: run.id, limit: MAX_RELATED_CHILDREN }));
  // No child of a younger run can have left the engine.
  if (Date.now() - run.createdAt < c.var.settings.FINISHED_RUN_WINDOW) return held;
  const range = { direction: "newer", size: MAX_RELATED_CHILDREN } as const;
  const stored = await ifAvailable(
    query(c, (sql) => listRuns(sql, environment.id, { parentIds: [run.id] }, range)),
  );
  const byId = new Map([...(stored?.records ?? []), ...held].map((child) => [child.id, child]));
  return [...byId.values()].sort((a, b) => a.number - b.number).slice(0, MAX_RELATED_CHILDREN);
}

async function relativesOf(c: AppContext, caller: Caller, run: Run): Promise<RunDetails["relatedRuns"]> {
  const find = async (id?: string): Promise<Run | undefined> =>
    id ? ifAvailable(findRunFor(c, caller, id)) : undefined;
  const [parent, root, children] = await Promise.all([
    find(run.parentId),
    find(run.rootId),
    childrenOf(c, caller, run),
  ]);
  // A token for one run shows the status of its relatives, but not their data.
  const show = (relative: Run): RelatedRun =>
    isAllowed(caller, "read", resourcesOfRun(relative))
      ? relatedRun(relative)
      : { ...relatedRun(relative), metadata: undefined, idempotencyKey: undefined, tags: [] };
  return { parent: parent && show(parent), root: root && show(root), children: children.map(show) };
}

export async function packetFields(
  c: AppContext,
  caller: Caller,
  field: string,
  packet?: Packet,
): Promise<object> {
  if (packet?.data === undefined) return {};
  if (packet.type === STORED_TYPE) {
    return { [`${field}PresignedUrl`]: await packetDownloadUrl(c, caller.environment.id, packet.data) };
  }
  const { json, meta } = plainValue(packet);
  return { [field]: json, [`${field}Meta`]: meta };
}

async function scheduleOf(
  c: AppContext,
  environment: Environment,
  { scheduleId }: Run,
): Promise<RunDetails["schedule"]> {
  const schedule =
    scheduleId && (await ifAvailable(engineFor(c.env, environment).getSchedule({ scheduleId })));
  if (!schedule) return undefined;
  const { id, externalId, deduplicationKey, generator } = schedule;
  return { id, externalId, deduplicationKey, generator };
}

export async function runDetails(c: AppContext, caller: Caller, run: Run): Promise<RunDetails> {
  const [relatedRuns, schedule, payload, output] = await Promise.all([
    relativesOf(c, caller, run),
    scheduleOf(c, caller.environment, run),
    packetFields(c, caller, "payload", run.payload),
    packetFields(c, caller, "output", run.output),
  ]);
  const error = run.error && summarizeError(run.error);
  return {
    ...relatedRun(run),
    ...payload,
    ...output,
    error,
    attemptCount: attemptCountOf(run),
    schedule,
    tokenUsage: run.usage,
    heldBy: run.heldBy && { ...run.heldBy, until: dateOf(run.heldBy.until) },
    relatedRuns,
  };
}
