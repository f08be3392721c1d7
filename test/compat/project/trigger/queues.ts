import { queue, schedules, task } from "@trigger.dev/sdk";
import { note, passGate } from "../probe.ts";

type Turn = { key: string; name: string };

async function takeTurn({ key, name }: Turn) {
  await note(key, `start ${name}`);
  await passGate(`${key}-${name}`);
  await note(key, `end ${name}`);
}

export const oneAtATime = task({ id: "one-at-a-time", queue: { concurrencyLimit: 1 }, run: takeTurn });
export const onePerKey = task({ id: "one-per-key", queue: { concurrencyLimit: 1 }, run: takeTurn });

const narrow = queue({ name: "narrow", concurrencyLimit: 1 });

export const narrowChild = task({ id: "narrow-child", queue: narrow, run: async () => "child" });
export const narrowParent = task({
  id: "narrow-parent",
  queue: narrow,
  run: async () => `parent of ${await narrowChild.triggerAndWait().unwrap()}`,
});

export const newYear = schedules.task({
  id: "new-year",
  cron: { pattern: "0 0 1 1 *", timezone: "Asia/Tokyo" },
  run: async (tick) => ({ year: tick.timestamp.getUTCFullYear(), timezone: tick.timezone }),
});
