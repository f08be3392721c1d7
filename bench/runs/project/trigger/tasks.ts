// Imports the official SDK so that `trigger.dev dev` can run the same file; `tideway run` substitutes its own.
import { execFileSync } from "node:child_process";
import { task, wait } from "@trigger.dev/sdk";

let executedCount = 0;

/** Says when the round is over, which it is after `goal` runs in all, so that nothing need poll while it lasts. */
export const noop = task({
  id: "noop",
  run: async (goal: number) => {
    if (++executedCount === goal) process.stdout.write(`executed ${executedCount}\n`);
  },
});

/** The monotonic clock is the same in every process on a machine. */
export const stopwatch = task({
  id: "stopwatch",
  run: async () => Number(process.hrtime.bigint()) / 1e6,
});

export const waiting = task({
  id: "waiting",
  run: async () => wait.for({ hours: 1 }),
});

/** Of this process and its supervisor together. */
export const residentBytes = task({
  id: "resident-bytes",
  run: async () =>
    process.memoryUsage.rss() + 1024 * Number(execFileSync("ps", ["-o", "rss=", "-p", String(process.ppid)])),
});
