import { type Database, withDatabase } from "../../database/connect.ts";
import { packetKey } from "../../database/packet-store.ts";
import {
  deleteExpiredBatches,
  deleteRows,
  deleteSteps,
  environmentsWithOldRows,
  type Expired,
  findExpiredRuns,
  findExpiredTokens,
  type PruneScope,
} from "../../database/retention.ts";
import type { PruneReport } from "../../shared/api-objects.ts";
import { Failure } from "../../shared/failure.ts";
import {
  MAX_PRUNE_MS,
  MAX_PRUNE_STEPS,
  MAX_R2_KEY_BYTES,
  MAX_ROWS_PER_PRUNE,
  MAX_RUN_STEPS_PER_PRUNE,
} from "../../shared/limits.ts";
import { log } from "../../shared/log.ts";
import { readSettings } from "../../shared/settings.ts";
import { exceedsBytes } from "../../shared/text.ts";
import type { Bindings } from "../bindings.ts";

/** Objects go before rows, so a step that is cut short is repeated by the next pass and leaks nothing. */
async function pruneStep(
  env: Bindings,
  sql: Database,
  scope: PruneScope,
  report: PruneReport,
): Promise<boolean> {
  const { environmentId, limit } = scope;
  const deleteObjects = async (paths: string[]): Promise<void> => {
    // A client can name a path that no object could have, and R2 would refuse the whole call for it.
    const keys = paths
      .map((path) => packetKey(environmentId, path))
      .filter((key) => !exceedsBytes(key, MAX_R2_KEY_BYTES));
    if (keys.length > 0) await env.STORAGE.delete(keys);
    report.objects += keys.length;
  };
  const remove = async (table: "runs" | "waitpoint_tokens", { ids, paths }: Expired): Promise<number> => {
    await deleteObjects(paths);
    return ids.length > 0 ? deleteRows(sql, table, environmentId, ids) : 0;
  };
  const expired = await findExpiredRuns(sql, scope);
  const steps = await deleteSteps(sql, environmentId, expired.ids, MAX_RUN_STEPS_PER_PRUNE, deleteObjects);
  // Only a run's row leads to its steps, so it goes after the last of them.
  if (steps === MAX_RUN_STEPS_PER_PRUNE) return true;
  const runs = await remove("runs", expired);
  const tokens = await remove("waitpoint_tokens", await findExpiredTokens(sql, scope));
  const batches = await deleteExpiredBatches(sql, scope);
  report.runs += runs;
  report.tokens += tokens;
  report.batches += batches;
  return Math.max(runs, tokens, batches) === limit;
}

/** Removes what is older than `RUN_RETENTION`. Environments take turns, and a pass is bounded. */
export async function prune(env: Bindings, budgetMs: number = MAX_PRUNE_MS): Promise<PruneReport> {
  const { RUN_RETENTION, FINISHED_RUN_WINDOW } = readSettings(env);
  if (RUN_RETENTION === undefined) {
    throw new Failure(422, "RUN_RETENTION is not set, so nothing is old enough to prune", {
      code: "no_retention",
    });
  }
  const startedAt = Date.now();
  // A run that is still in the engine can change, which would write it to Postgres again.
  const before = new Date(startedAt - Math.max(RUN_RETENTION, FINISHED_RUN_WINDOW));
  const url = env.HYPERDRIVE.connectionString;
  const report = { runs: 0, batches: 0, tokens: 0, objects: 0, isComplete: false };
  const turns = await withDatabase(url, (sql) => environmentsWithOldRows(sql, before));

  for (let step = 0; step < MAX_PRUNE_STEPS && Date.now() - startedAt < budgetMs; step++) {
    const environmentId = turns.shift();
    if (environmentId === undefined) break;
    const scope = { environmentId, before, limit: MAX_ROWS_PER_PRUNE };
    if (await withDatabase(url, (sql) => pruneStep(env, sql, scope, report))) turns.push(environmentId);
  }
  report.isComplete = turns.length === 0;
  log("info", "pruned", report);
  return report;
}
