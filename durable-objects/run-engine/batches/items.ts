import { type ItemError, SLICE_TOO_EARLY } from "../../../shared/batches.ts";
import { Failure } from "../../../shared/failure.ts";
import { JSON_TYPE } from "../../../shared/packets.ts";
import { internalError } from "../../../shared/run.ts";
import type { TriggerRequest } from "../../../shared/trigger.ts";
import { PARENT_CANCELLED } from "../runs/cancel.ts";
import { addRun, createRun, type RunOrigin } from "../runs/create.ts";
import { finishRun } from "../runs/finish.ts";
import type { Transaction } from "../transaction.ts";
import { refuseCycle } from "../waits/cycles.ts";
import type { EngineBatch } from "../waits/records.ts";
import { settleWaiters } from "../waits/settle.ts";
import { awaitTarget } from "../waits/targets.ts";
import { type BatchRef, ensureBatch, saveProgress } from "./progress.ts";

/** An item that cannot be triggered still becomes a run, already failed, so that a waiting parent is released. */
export type BatchItem = { index: number } & (
  | { request: TriggerRequest }
  | { task: string; error: ItemError }
);

export interface ItemOutcome {
  runId: string;
  isCached?: true;
  error?: ItemError;
}

const ITEMS_PER_PAGE = 64;

/** The outcome of each index seen so far, read and written a page at a time. */
class OutcomePages {
  readonly #tx: Transaction;
  readonly #batchId: string;
  readonly #pages = new Map<number, (ItemOutcome | null)[]>();
  readonly #dirty = new Set<number>();

  constructor(tx: Transaction, batchId: string) {
    this.#tx = tx;
    this.#batchId = batchId;
  }

  #page(number: number): (ItemOutcome | null)[] {
    let page = this.#pages.get(number);
    if (!page) {
      const query = "SELECT items FROM batch_pages WHERE batch = ? AND page = ?";
      page = JSON.parse(
        this.#tx.sql.first<{ items: string }>(query, this.#batchId, number)?.items ?? "[]",
      ) as [];
      this.#pages.set(number, page);
    }
    return page;
  }

  has(index: number): boolean {
    return Boolean(this.#page(Math.floor(index / ITEMS_PER_PAGE))[index % ITEMS_PER_PAGE]);
  }

  getOrCreate(index: number, create: () => ItemOutcome): ItemOutcome {
    const number = Math.floor(index / ITEMS_PER_PAGE);
    const page = this.#page(number);
    const known = page[index % ITEMS_PER_PAGE];
    if (known) return known;
    this.#dirty.add(number);
    return (page[index % ITEMS_PER_PAGE] = create());
  }

  write(): void {
    for (const number of this.#dirty) {
      const items = JSON.stringify(this.#page(number));
      this.#tx.sql.run("INSERT OR REPLACE INTO batch_pages VALUES (?, ?, ?)", this.#batchId, number, items);
    }
  }
}

function failedRun(tx: Transaction, task: string, error: ItemError, origin: RunOrigin): ItemOutcome {
  const run = addRun(tx, { task, payload: { type: JSON_TYPE } }, origin);
  finishRun(tx, run, "SYSTEM_FAILURE", { error: internalError(error.code, error.message) });
  return { runId: run.id, error };
}

function runOfItem(tx: Transaction, batch: EngineBatch, item: BatchItem, origin: RunOrigin): ItemOutcome {
  if ("error" in item) return failedRun(tx, item.task, item.error, origin);
  // The parent's cancellation could not reach the items that were still on their way.
  if (origin.parent?.status === "CANCELED" && (origin.parent.completedAt ?? 0) >= batch.createdAt) {
    const run = addRun(tx, item.request, origin);
    finishRun(tx, run, "CANCELED", { error: PARENT_CANCELLED });
    return { runId: run.id };
  }
  try {
    const { id, isCached, isNew } = createRun(tx, item.request, origin);
    if (!isNew && batch.isAwaited) refuseCycle(tx, batch.id, id);
    // A run that existed already belongs to another batch or index, and does not hold this one up.
    if (!isNew) batch.finished++;
    return isCached ? { runId: id, isCached } : { runId: id };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return failedRun(
      tx,
      item.request.task,
      { code: "BATCH_ITEM_COULD_NOT_TRIGGER", message: error.message },
      origin,
    );
  }
}

/** Makes one run for each index, however often and in whatever order the index arrives. `afterIndex` must have its run already. */
export function addBatchItems(
  tx: Transaction,
  { batch: ref, items, afterIndex }: { batch: BatchRef; items: BatchItem[]; afterIndex?: number },
): ItemOutcome[] {
  const batch = ensureBatch(tx, ref);
  const origin: RunOrigin = {
    batchId: batch.id,
    parent: ref.parentRunId ? tx.runs.find(ref.parentRunId) : undefined,
    resumesParent: batch.isAwaited,
    traceparent: ref.traceparent,
  };
  const pages = new OutcomePages(tx, batch.id);
  if (afterIndex !== undefined && !pages.has(afterIndex)) {
    throw new Failure(409, "The slice before this one has not arrived", { code: SLICE_TOO_EARLY });
  }
  const outcomes = items.map((item) =>
    pages.getOrCreate(item.index, () => {
      const outcome = runOfItem(tx, batch, item, origin);
      // Counted only now: it may have replaced the last unfinished item, and the batch must not seem to be over.
      batch.created++;
      if (batch.isAwaited) {
        const result = awaitTarget(tx, outcome.runId);
        if (result === null) batch.unsettled++;
        tx.sql.run("INSERT INTO item_waits VALUES (?, ?, ?, ?)", batch.id, item.index, outcome.runId, result);
      }
      return outcome;
    }),
  );
  pages.write();
  saveProgress(tx, batch);
  if (batch.isAwaited) settleWaiters(tx, batch.id);
  return outcomes;
}
