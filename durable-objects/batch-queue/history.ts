import { saveBatches } from "../../database/batches.ts";
import { type Database, isRejectedData } from "../../database/connect.ts";
import type { BatchChange } from "../../shared/batches.ts";
import { errorFields, log } from "../../shared/log.ts";

/** Saves changes to Postgres. One that Postgres will never take is logged and passed over, so it blocks no other. */
export async function saveHistory(
  sql: Database,
  environmentId: string,
  changes: BatchChange[],
): Promise<void> {
  try {
    await saveBatches(sql, environmentId, changes);
  } catch (error) {
    if (!isRejectedData(error)) throw error;
    if (changes.length === 1) {
      return log("error", "batch_history_rejected", { batchId: changes[0]?.batch.id, ...errorFields(error) });
    }
    for (const change of changes) await saveHistory(sql, environmentId, [change]);
  }
}
