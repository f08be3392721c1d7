import type { Run } from "../../../shared/run.ts";
import { getRun } from "../runs/manage.ts";
import type { Host } from "../feature.ts";
import type { Commit } from "../transaction.ts";
import { isInSet, type LogPosition, type LogReading, type RunSet, readChangedRuns } from "./changed-runs.ts";

const changedIds = new WeakMap<Commit, Set<string>>();

/** Thousands of polls may ask this of one commit with hundreds of runs. */
function hasChanged(commit: Commit, runId: string): true | undefined {
  let ids = changedIds.get(commit);
  if (!ids) changedIds.set(commit, (ids = new Set(commit.runs.map((run) => run.id))));
  return ids.has(runId) || undefined;
}

/** The run as soon as its revision differs from the given one. Undefined if it is not in the object. */
async function awaitRunChange(
  host: Host,
  { runId, revision, holdMs }: { runId: string; revision: number; holdMs: number },
): Promise<Run | "unchanged" | undefined> {
  const read = (): Run | undefined => host.transact((tx) => getRun(tx, { runId }));
  const run = read();
  if (run?.revision !== revision) return run;
  const changed = holdMs > 0 && (await host.until((commit) => hasChanged(commit, runId), holdMs));
  return changed ? read() : "unchanged";
}

/** The set's runs that have changed since the position, as soon as there are any. */
async function awaitSetChanges(
  host: Host,
  { set, position, holdMs }: { set: RunSet; position: LogPosition; holdMs: number },
): Promise<LogReading> {
  const reading = host.transact((tx) => readChangedRuns(tx, set, position));
  if (typeof reading === "string" || reading.runs.length > 0 || !reading.isAtEnd || holdMs === 0)
    return reading;
  // Commits that do not concern the set move the position on, so that they are never read back.
  let { revision } = reading.position;
  const hasNews = await host.until((commit) => {
    if (commit.runs.some((run) => isInSet(run, set))) return true;
    revision = commit.revision ?? revision;
    return undefined;
  }, holdMs);
  const reached = { revision, index: 0 };
  return hasNews
    ? host.transact((tx) => readChangedRuns(tx, set, reached))
    : { ...reading, position: reached };
}

/** Hubs read the log with these, and never hold them. Only a Worker of 0.1.0 does, during a deploy. */
export const subscriptionCalls = { awaitRunChange, awaitSetChanges };
