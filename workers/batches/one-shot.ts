import { z } from "zod";
import type { Batch } from "../../shared/batches.ts";
import { MAX_ONE_SHOT_BATCH_BYTES, MAX_ONE_SHOT_BATCH_ITEMS } from "../../shared/limits.ts";
import { type Caller, requireScope } from "../auth/authenticate.ts";
import { requireOptionAccess } from "../auth/trigger-access.ts";
import { readJson } from "../http/body.ts";
import type { AppContext } from "../http/context.ts";
import { BatchRequest, createBatch } from "./create.ts";
import { ItemWriter } from "./item-writer.ts";
import { ItemParser, located } from "./items.ts";

const OneShotRequest = BatchRequest.pick({ parentRunId: true, resumeParentOnCompletion: true }).extend({
  items: z.array(z.looseObject({})).min(1).max(MAX_ONE_SHOT_BATCH_ITEMS),
});

/** A whole batch in one JSON body, as older clients send it. One bad item refuses them all. */
export async function createOneShotBatch(c: AppContext, caller: Caller): Promise<Batch> {
  const { items: values, ...request } = await readJson(c, OneShotRequest, MAX_ONE_SHOT_BATCH_BYTES);
  const runCount = values.length;
  const parser = new ItemParser({
    runCount,
    maxItemBytes: MAX_ONE_SHOT_BATCH_BYTES,
    authorize: (task) => requireScope(caller, "batchTrigger", [["tasks", task]]),
  });
  const items = values.map((value, index) => {
    try {
      return parser.parseItem({ ...value, index });
    } catch (error) {
      throw located(error, `Item ${index}`, { index });
    }
  });

  for (const { item } of items) {
    if ("options" in item) await requireOptionAccess(c, caller, item.options ?? {});
  }

  const taskIdentifiers = items.map(({ item }) => item.task);
  const { batch } = await createBatch(c, caller, { ...request, runCount, taskIdentifiers });
  if (batch.sealedAt !== undefined) return batch;
  const writer = new ItemWriter(c.env, caller.environment, batch);
  for (const item of items) await writer.write(item);
  return (await writer.finish()).batch;
}
