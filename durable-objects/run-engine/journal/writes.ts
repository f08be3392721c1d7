import { applyTotals } from "../runs/totals.ts";
import type { JournalWrite, StoredWrite } from "../../../shared/journal.ts";
import { watch } from "../runs/holding.ts";
import { applyCarriedMetadata } from "../runs/metadata.ts";
import { appendLog } from "../runs/short-log.ts";
import { attachAnnounced } from "../runs/streams.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { noteActivity } from "../waits/blocking.ts";
import { putEntries } from "./entries.ts";

/** The time that the replay took is not the run's, so its clock starts afresh. */
function endReplay(tx: Transaction, run: EngineRun): void {
  const { state } = run;
  if (!state.isReplaying) return;
  state.isReplaying = state.attemptMs = undefined;
  if (state.activeSince !== undefined) state.activeSince = tx.now;
  watch(tx, run);
  tx.runs.saveState(run);
}

/** Only the latest write can come twice, and all of it but its metadata is harmless to repeat. */
export function applyJournalWrite(tx: Transaction, run: EngineRun, write: JournalWrite): StoredWrite {
  const { state } = run;
  const { serial, metadata } = write;
  putEntries(tx, run, write.entries);
  if (write.log) appendLog(tx, run, write.log);
  if (write.totals) applyTotals(tx, run, write.totals);
  for (const use of write.streams ?? []) attachAnnounced(tx, run, use);
  if (metadata && serial > (state.metadataSerial ?? 0)) {
    state.metadataSerial = serial;
    state.metadataRefusal = applyCarriedMetadata(tx, run, metadata);
    tx.runs.saveState(run);
  }
  if (run.completedAt === undefined) {
    if (write.hasCaughtUp) endReplay(tx, run);
    if (write.activity) noteActivity(tx, run, write.activity);
  }
  return metadata ? { serial, metadata: run.metadata ?? {}, refusal: state.metadataRefusal } : { serial };
}
