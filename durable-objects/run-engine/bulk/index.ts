import { withDatabase } from "../../../database/connect.ts";
import { listRuns } from "../../../database/listings.ts";
import type { BulkActionType } from "../../../shared/bulk-actions.ts";
import type { Feature, Host } from "../feature.ts";
import { type DepartedRuns, nextPage, takePage } from "./pages.ts";
import { BULK_EFFECT } from "./records.ts";

/** The ids are in ascending order. A read is bounded in bytes, so it may settle only the first of them. */
async function readDeparted({ env, environment }: Host, ids: string[]): Promise<DepartedRuns> {
  const { records, hasMore } = await withDatabase(env.HYPERDRIVE.connectionString, (sql) =>
    listRuns(sql, environment.id, { ids }, { direction: "newer", size: ids.length }),
  );
  const settled = hasMore ? ids.slice(0, ids.indexOf(records.at(-1)?.id ?? "") + 1) : ids;
  const found = new Map(records.map((run) => [run.id, run]));
  return new Map(settled.map((id) => [id, found.get(id) ?? null]));
}

async function advance(host: Host, type: string): Promise<void> {
  const page = host.transact((tx) => nextPage(tx, type as BulkActionType));
  if (!page) return;
  let departed: DepartedRuns | undefined;
  if (type === "REPLAY") {
    host.requireRoom();
    const ids = host.transact((tx) => page.runIds.filter((id) => !tx.runs.isFull && !tx.runs.find(id)));
    if (ids.length > 0) departed = await readDeparted(host, ids);
  }
  host.transact((tx) => takePage(tx, page.actionId, departed));
}

export const bulkFeature: Feature = { effects: { [BULK_EFFECT]: advance } };
