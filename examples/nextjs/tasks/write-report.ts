import { setTimeout as sleep } from "node:timers/promises";
import { metadata, streams, task } from "@tideway/sdk";

/** With "replace", a retry withdraws what the failed attempt wrote, so the page never shows a line twice. */
const lines = streams.define<string>({ id: "lines", onRetry: "replace" });

const SECTIONS = ["Summary", "Background", "Method", "Findings", "Risks", "Costs", "Options", "Next steps"];

export const writeReport = task({
  id: "write-report",
  retry: { maxAttempts: 3, minTimeoutInMs: 1000 },
  run: async ({ topic, failOnce }: { topic: string; failOnce: boolean }, { ctx }) => {
    for (const [index, section] of SECTIONS.entries()) {
      if (failOnce && ctx.attempt.number === 1 && index === 4) throw new Error("Failing once, as asked");
      await sleep(500); // Stands for slow work, such as a call to a model.
      await lines.append(`${section} of ${topic} (attempt ${ctx.attempt.number})`);
      metadata.set("progress", (index + 1) / SECTIONS.length);
    }
    return { sections: SECTIONS.length };
  },
});
