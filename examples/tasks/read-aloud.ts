import { setTimeout } from "node:timers/promises";
import { streams, task } from "tideway/sdk";

const MAX_CHUNKS = 40;

export const speech = streams.define<string>({ id: "speech", onRetry: "replace" });

async function* speak(line: string, pauseMs: number): AsyncGenerator<string> {
  const words = line.split(/(?<= )/);
  const wordsPerChunk = Math.ceil(words.length / MAX_CHUNKS);
  for (let start = 0; start < words.length; start += wordsPerChunk) {
    yield words.slice(start, start + wordsPerChunk).join("");
    if (pauseMs > 0) await setTimeout(pauseMs);
  }
}

/** Streams a line of text back, a word at a time. `npm run demo` sends it a batch. */
export const readAloud = task({
  id: "read-aloud",
  queue: { concurrencyLimit: 16 },
  run: async ({ line, pauseMs = 50 }: { line: string; pauseMs?: number }) => {
    await speech.pipe(speak(line, pauseMs)).waitUntilComplete();
    return { characters: line.length };
  },
});
