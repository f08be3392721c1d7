import { runs, task } from "../../sdk/index.ts";
import { runTasks } from "../../test/support/runner.ts";
import { via } from "../batches/workloads.ts";
import type { MemoryCase } from "../memory.ts";

const OUTPUT_LENGTH = 1000;

const child = task({ id: "child", run: async (index: number) => String(index).padEnd(OUTPUT_LENGTH) });

const parent = task({
  id: "parent",
  run: async (count: number) => {
    const results = await child.batchTriggerAndWait(
      Array.from({ length: count }, (_, payload) => ({ payload })),
    );
    return results.runs.filter((result, index) => result.ok && Number(result.output) === index).length;
  },
});

export const cases: MemoryCase[] = [
  {
    work: "A parent waiting on 10,000 children, each with 1 KB of output",
    vars: { BATCH_RATE_LIMIT_MAX: "10000" },
    async run(environment, { quick }) {
      const count = quick ? 1000 : 10_000;
      const runner = await runTasks(environment, [parent, child]);
      try {
        const handle = await parent.trigger(count, {}, via(environment));
        const { output } = await runs.poll(handle, {}, via(environment));
        if (output !== count) throw new Error(`The parent got ${output} of its ${count} results`);
      } finally {
        await runner.stop();
      }
    },
  },
];
