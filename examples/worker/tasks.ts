import { logger, metadata, streams, task, wait } from "tideway/sdk";

export const ticks = streams.define<number>({ id: "ticks", onRetry: "replace" });

/** Streams each number as it is reached. */
export const countdown = task({
  id: "countdown",
  run: async ({ from, secondsApart = 1 }: { from: number; secondsApart?: number }) => {
    logger.info("Counting down", { from });
    for (let remaining = from; remaining > 0; remaining--) {
      await ticks.append(remaining);
      await wait.for({ seconds: secondsApart });
    }
    return "lift-off";
  },
});

/** While it waits for its go-ahead, the Worker is not running at all. */
export const launch = task({
  id: "launch",
  run: async (payload: { from: number; secondsApart?: number }) => {
    const goAhead = await wait.createToken({ timeout: "1d" });
    metadata.set("goAheadUrl", goAhead.url);
    await logger.trace("go-ahead", () => wait.forToken(goAhead).unwrap());
    return countdown.triggerAndWait(payload).unwrap();
  },
});
