import { task, wait } from "@trigger.dev/sdk";

const BUILD = "first build";

export const greet = task({
  id: "greet",
  run: async (lines: number) => {
    for (let index = 0; index < lines; index++) console.log(`line ${index}`);
    return `${BUILD}, ${process.env.GREETING}`;
  },
});

export const greetLater = task({
  id: "greet-later",
  run: async (token: string) => {
    await wait.forToken(token);
    await greet.triggerAndWait(0);
    return BUILD;
  },
});

export const fanOut = task({
  id: "fan-out",
  run: async (length: number) => {
    // The items share one run, since a process for each would take hours.
    const item = { payload: 0, options: { idempotencyKey: "shared" } };
    const { runs } = await greet.batchTriggerAndWait(Array.from({ length }, () => item));
    return runs.filter((run) => run.ok && run.output.includes("build")).length;
  },
});
