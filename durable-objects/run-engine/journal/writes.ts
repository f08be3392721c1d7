import type { JournalWrite } from "../../../shared/journal.ts";
import { watch } from "../runs/holding.ts";
import { applyCarriedMetadata } from "../runs/metadata.ts";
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
export function applyJournalWrite(tx: Transaction, run: EngineRun, write: JournalWrite): void {
  const { state } = run;
  putEntries(tx, run, write.entries);
  if (write.metadata && write.serial > (state.metadataSerial ?? 0)) {
    state.metadataSerial = write.serial;
    tx.runs.saveState(run);
    applyCarriedMetadata(tx, run, write.metadata);
  }
  if (run.completedAt !== undefined) return;
  if (write.hasCaughtUp) endReplay(tx, run);
  if (write.activity) noteActivity(tx, run, write.activity);
}
