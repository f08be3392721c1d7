import { batch } from "../../sdk/index.ts";
import { sendItems, untilQueued, untilStored, via } from "../batches/workloads.ts";
import type { MemoryCase } from "../memory.ts";

export const cases: MemoryCase[] = [
  {
    work: "A batch of 100,000: uploaded, queued, stored in Postgres and retrieved",
    vars: { BATCH_RATE_LIMIT_MAX: "100000" },
    async run(environment, { quick }) {
      const count = quick ? 10_000 : 100_000;
      const batchId = await sendItems(environment, count);
      await untilQueued(environment, batchId, count);
      await untilStored(environment, batchId, count);
      const { runs } = await batch.retrieve(batchId, via(environment));
      if (runs.length !== count) throw new Error(`The batch lists ${runs.length} of its ${count} runs`);
    },
  },
];
