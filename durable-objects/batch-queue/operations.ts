import { createBatch, discardBatch } from "./admission.ts";
import { addItems } from "./ingest.ts";
import { getBatch, listBatches, missingRanges, readFailures, readRunIds, readStats } from "./reads.ts";

/** What the Worker may ask of a queue. Each runs in one transaction, and is safe to repeat. */
export const OPERATIONS = {
  createBatch,
  discardBatch,
  addItems,
  getBatch,
  listBatches,
  missingRanges,
  readFailures,
  readRunIds,
  readStats,
};
