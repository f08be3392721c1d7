import { metadata, streams, task } from "@trigger.dev/sdk";
import { passGate } from "../probe.ts";

const tokens = streams.define<{ token: string }>({ id: "tokens" });

async function* generate<T>(...values: T[]) {
  yield* values;
}

export const piping = task({
  id: "streams-pipe",
  run: async (words: string[]) => {
    const piped = tokens.pipe(generate(...words.map((token) => ({ token }))));
    const copy: string[] = [];
    for await (const { token } of piped.stream) copy.push(token);
    await piped.waitUntilComplete();
    return copy;
  },
});

export const everyWriter = task({
  id: "streams-writers",
  run: async () => {
    await streams.pipe(generate("to", "default")).waitUntilComplete();
    await streams.append("appended", "plain text");
    await tokens.append({ token: "appended" });
    await streams
      .writer<number>("written", {
        execute: (writer) => {
          writer.write(1);
          writer.merge(ReadableStream.from([2, 3]));
        },
      })
      .waitUntilComplete();
    // Neither is consumed or awaited: the run must not end before they do.
    await metadata.stream("legacy", generate("old", "api"));
    streams.pipe("unawaited", generate(true, null, [1]));
  },
});

export const live = task({
  id: "streams-live",
  run: async (_: void, { ctx }) => {
    async function* slowly() {
      yield "before";
      await passGate(ctx.run.id);
      yield "after";
    }
    await streams.pipe("live", slowly()).waitUntilComplete();
  },
});

export const reportsUpward = task({
  id: "streams-child",
  run: async (parentId: string) => {
    await streams.pipe("family", generate("parent"), { target: "parent" }).waitUntilComplete();
    await streams.pipe("family", generate("root"), { target: "root" }).waitUntilComplete();
    await streams.pipe("family", generate("by id"), { target: parentId }).waitUntilComplete();
  },
});

export const readsChild = task({
  id: "streams-parent",
  run: async (_: void, { ctx }) => {
    await reportsUpward.triggerAndWait(ctx.run.id).unwrap();
    const child = await piping.triggerAndWait(["a", "b", "c"]);
    const read: string[] = [];
    for await (const { token } of await tokens.read(child.id, { startIndex: 1 })) read.push(token);
    return read;
  },
});
