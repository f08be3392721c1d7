// What each release's data folder holds. Add to it, but change nothing that an old folder depends on.
import { schedules, streams, task, wait } from "../../sdk/index.ts";

/** The folders are opened years after they were written. */
export const FOR_EVER = "36000d";
export const VARS = { STREAM_RETENTION: FOR_EVER, FINISHED_RUN_WINDOW: "1s" };

export const RICH_PAYLOAD = { text: "é😀\0\ud800", at: new Date(0), big: 2n ** 70n };
/** Large enough to be kept in R2. */
export const LARGE_PAYLOAD = "tide ".repeat(60_000);
export const CHUNKS = ["one", { two: 2 }, "thr\nee"];

export const output = streams.define({ id: "out" });

export const echo = task({ id: "echo", run: async (payload: unknown) => payload });

export const speak = task({
  id: "speak",
  run: async () => {
    for (const chunk of CHUNKS) await output.append(chunk);
  },
});

export const parent = task({
  id: "parent",
  run: async (tokenId: string) => {
    const child = await echo.triggerAndWait("child");
    return [child.id, await wait.forToken(tokenId).unwrap()];
  },
});

export const TASKS = [echo, speak, parent, schedules.task({ id: "tick", run: async () => {} })];
