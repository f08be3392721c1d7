import { abortedBatch, batchQueueFor, unknownBatch } from "../../durable-objects/batch-queue/client.ts";
import type { Batch } from "../../shared/batches.ts";
import { Failure } from "../../shared/failure.ts";
import { sha256Hex } from "../../shared/text.ts";
import { type Caller, isAllowed, requireScope } from "../auth/authenticate.ts";
import { requireOptionAccess } from "../auth/trigger-access.ts";
import { requireUncompressed } from "../http/body.ts";
import type { AppContext } from "../http/context.ts";
import { findBatch } from "./find.ts";
import { ItemWriter, type WriteTotals } from "./item-writer.ts";
import { ItemParser } from "./items.ts";
import { readLines } from "./read-lines.ts";

const NDJSON = /^application\/(x-)?ndjson\s*(;|$)/i;

/** The batch to which the caller means to upload. Each item's task is checked as it arrives. */
export async function batchForUpload(c: AppContext, caller: Caller, id: string): Promise<Batch> {
  const mayTrigger = caller.claims?.scopes.some((scope) => /^(batchTrigger|\*):(tasks|all)(:|$)/.test(scope));
  if (!mayTrigger) requireScope(caller, "write", [["batch", id]]);

  const queued = await batchQueueFor(c.env, caller.environment).getBatch(id);
  if (caller.claims?.otu && queued?.oneTimeToken !== (await sha256Hex(caller.credential))) {
    throw new Failure(403, "A one-time token can upload only to the batch that it created", {
      code: "forbidden",
    });
  }
  const batch = queued?.batch ?? (await findBatch(c, caller.environment, id))?.batch;
  if (!batch) throw unknownBatch(id);
  if (batch.abortedAt !== undefined) throw abortedBatch(batch);
  return batch;
}

export function requireNdjson(c: AppContext): void {
  if (!NDJSON.test(c.req.header("content-type") ?? "")) {
    throw new Failure(415, "Send items as Content-Type: application/x-ndjson", { code: "invalid_request" });
  }
  requireUncompressed(c, "items");
}

/** Stores the body's items as they arrive. Those before a bad line are kept. */
export async function uploadItems(c: AppContext, caller: Caller, batch: Batch): Promise<WriteTotals> {
  const maxItemBytes = c.var.settings.STREAMING_BATCH_ITEM_MAXIMUM_SIZE;
  const mayWrite = isAllowed(caller, "write", [["batch", batch.id]]);
  const parser = new ItemParser({
    runCount: batch.runCount,
    maxItemBytes,
    authorize: (task) => mayWrite || requireScope(caller, "batchTrigger", [["tasks", task]]),
  });
  const writer = new ItemWriter(c.env, caller.environment, batch);
  let lineNumber = 0;
  try {
    for await (const lines of readLines(c, maxItemBytes)) {
      for (const line of lines) {
        const indexed = parser.parseLine(line, ++lineNumber);
        if (!indexed) continue;
        if (caller.claims && "options" in indexed.item) {
          await requireOptionAccess(c, caller, indexed.item.options ?? {});
        }
        const room = writer.write(indexed);
        if (room) await room;
      }
    }
  } catch (error) {
    await writer.finish();
    throw error;
  }
  return writer.finish();
}
