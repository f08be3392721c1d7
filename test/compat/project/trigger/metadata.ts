import { batch, logger, metadata, tags, task } from "@trigger.dev/sdk";
import { note, passGate } from "../probe.ts";

export const everyOperation = task({
  id: "metadata-operations",
  onStart: async () => void metadata.set("started", true),
  onSuccess: async () => void metadata.set("succeeded", true),
  run: async () => {
    const user = structuredClone(metadata.get("user"));
    metadata
      .set("progress", 1)
      .increment("progress", 4)
      .decrement("progress", 2)
      .increment("fresh", 7)
      .append("logs", "one")
      .append("logs", { step: 2 })
      .append("logs", "three")
      .remove("logs", "one")
      .set("$.user.name", "renamed")
      .set("temporary", 1)
      .del("temporary");
    return { user, current: structuredClone(metadata.current()) };
  },
});

export const replacing = task({
  id: "metadata-replace",
  run: async (_: void, { ctx }) => {
    metadata.set("old", 1);
    metadata.replace({ phase: "flushed" });
    await metadata.flush();
    await note(ctx.run.id, "flushed");
    await passGate(`${ctx.run.id}-flushed`);
    metadata.set("phase", "background");
    await passGate(`${ctx.run.id}-background`);
  },
});

export const counting = task({
  id: "metadata-across-attempts",
  run: async (_: void, { ctx }) => {
    metadata.increment("attempts", 1);
    if (ctx.attempt.number === 1) throw new Error("again");
    return metadata.get("attempts");
  },
});

export const leaf = task({
  id: "metadata-leaf",
  run: async (row: number) => {
    metadata.parent.increment("rows", 1).append("seen", row);
    metadata.root.increment("total", row);
  },
});

export const branch = task({
  id: "metadata-branch",
  run: async () => {
    await batch.triggerAndWait<typeof leaf>([1, 2, 3].map((payload) => ({ id: "metadata-leaf", payload })));
  },
});

export const root = task({
  id: "metadata-root",
  run: async () => {
    metadata.set("status", "waiting");
    const { id } = await branch.triggerAndWait();
    metadata.set("status", "done");
    return id;
  },
});

export const talkative = task({
  id: "talkative",
  run: async () => {
    await tags.add(["from-inside"]);
    logger.info("first", { order: { id: 7, items: ["a", "b"], gift: null, paid: true } });
    logger.warn("second");
    logger.error("third", { ratio: 0.5 });
  },
});

export const traced = task({
  id: "traced",
  run: () =>
    logger.trace("outer", async (span) => {
      span.setAttribute("rows", 2);
      logger.info("inside");
      await logger.trace("inner", () => Promise.reject(new Error("bad"))).catch(() => {});
    }),
});
