import { setTimeout } from "node:timers/promises";
import { metadata, schemaTask, streams } from "tideway/sdk";
import { z } from "zod";

const TEXT =
  "The tide came in one word at a time, and every reader on the shore, " +
  "whether early or late, heard each word exactly once and in order.";

export const words = streams.define<string>({ id: "words", onRetry: "replace" });

/** Streams its output as a language model would, and reports its progress. */
export const story = schemaTask({
  id: "story",
  description: "Streams a text word by word. Try {}",
  schema: z.object({
    text: z.string().max(10_000).default(TEXT),
    wordDelayMs: z.number().min(0).max(1000).default(150),
  }),
  run: async ({ text, wordDelayMs }, { signal }) => {
    const all = text.split(" ");
    for (const [index, word] of all.entries()) {
      await words.append(`${word} `);
      metadata.set("progress", (index + 1) / all.length);
      await setTimeout(wordDelayMs, undefined, { signal });
    }
    return { wordCount: all.length };
  },
});
