/** The journal's steps, as they are listed, archived and handed to a replay. */
import type { Range, RecordPage } from "../../../database/pages.ts";
import type { Step, StepRecord, StepSelection } from "../../../shared/journal.ts";
import { MAX_BYTES_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";

interface Row {
  key: string;
  record: string | null;
  position: number | null;
  step: string;
  parentName: string | null;
}

/** Sizes are read first, so that a page of large results is not loaded whole. */
export function readSteps(
  tx: Transaction,
  run: EngineRun,
  { direction, beyondId, size, statuses }: StepSelection & Range,
  maxBytes: number = MAX_BYTES_PER_TRANSACTION,
): RecordPage<StepRecord> & { bytes: number } {
  const [comparison, order] = direction === "newer" ? [">", "ASC"] : ["<", "DESC"];
  const selection = `FROM journal own WHERE run = ? AND step IS NOT NULL
    ${beyondId === undefined ? "" : `AND key ${comparison} ?`}
    ${statuses ? "AND step ->> 'status' IN (SELECT value FROM json_each(?))" : ""}
    ORDER BY key ${order} LIMIT ?`;
  const values = [run.number, beyondId ?? [], statuses ? JSON.stringify(statuses) : []].flat();
  const sizes = tx.sql.all<{ bytes: number }>(
    `SELECT octet_length(step) + coalesce(octet_length(record), 0) AS bytes ${selection}`,
    ...values,
    size + 1,
  );
  let count = 0;
  let bytes = 0;
  while (count < Math.min(size, sizes.length) && bytes < maxBytes) bytes += sizes[count++]?.bytes ?? 0;
  const rows = tx.sql.all<Row>(
    `SELECT key, record, position, step,
       (SELECT step ->> 'name' FROM journal WHERE run = own.run AND key = own.step ->> 'parent') AS parentName
     ${selection}`,
    ...values,
    count,
  );
  const records = rows.map(({ key, record, position, step, parentName }) => ({
    key,
    record: record ?? undefined,
    position: position ?? undefined,
    step: JSON.parse(step) as Step,
    parentName: parentName ?? undefined,
  }));
  return { records, hasMore: count < sizes.length, bytes };
}

/** Undefined if the run has left the object, which it does only once Postgres has its steps. */
export function listSteps(
  tx: Transaction,
  { runId, ...selection }: { runId: string } & StepSelection & Range,
): RecordPage<StepRecord> | undefined {
  const run = tx.runs.find(runId);
  return run && readSteps(tx, run, selection);
}
