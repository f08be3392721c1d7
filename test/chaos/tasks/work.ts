// Every payload has a `key` that names the one run which should exist for it.
import { setTimeout as sleep } from "node:timers/promises";
import { streams, task } from "tideway/sdk";
import { RELEASE } from "./release.ts";

/** A killed runner costs each of its runs an attempt. */
const retry = { maxAttempts: 100, minTimeoutInMs: 50, maxTimeoutInMs: 500 };

export const item = task({
  id: "item",
  retry,
  run: async ({ key, release = RELEASE }: { key: string; release?: number }) => {
    await sleep(10);
    return release === RELEASE ? key : `${key} ran on release ${RELEASE}, and its parent on ${release}`;
  },
});

export const parent = task({
  id: "parent",
  retry,
  run: async ({ children }: { key: string; children: [string, ...string[]] }) => {
    const [first, ...rest] = children;
    const single = await item.triggerAndWait({ key: first, release: RELEASE }).unwrap();
    const { runs } = await item.batchTriggerAndWait(
      rest.map((key) => ({ payload: { key, release: RELEASE } })),
    );
    return [single, ...runs.map((run) => (run.ok ? run.output : "failed"))];
  },
});

export const streamer = task({
  id: "streamer",
  retry,
  run: async ({ key, count }: { key: string; count: number }, { ctx }) => {
    async function* chunks() {
      for (let index = 0; index < count; index++) {
        yield { attempt: ctx.attempt.number, index };
        if (index % 10 === 0) await sleep(20);
      }
    }
    await streams.pipe("chunks", chunks()).waitUntilComplete();
    return key;
  },
});

/** Each value suspends the run, and wakes it again. */
export const listener = task({
  id: "listener",
  isolation: "process",
  retry,
  run: async ({ count }: { key: string; count: number }) => {
    const input = streams.input<number>({ id: "numbers" });
    const heard: number[] = [];
    while (heard.length < count) heard.push(await input.wait().unwrap());
    return heard;
  },
});
