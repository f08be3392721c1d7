// The tasks behind the two demonstrations on the dashboard's overview page.
import { logger, metadata, streams, task } from "tideway/sdk";

/** A fixed text, so that the example needs no model and no API key. */
const SCRIPT = `You are reading a stream. A task is writing these words one at a time, as a language model would, and each is on disk before it reaches this page.

Try reloading now. The text comes back and carries on, with nothing missing and nothing repeated, because every chunk has a number and a reader only has to say where it stopped. Switch to Chunks to see those numbers.

When the run ends, the stream stays: open this address tomorrow and you will read the same words in the same order. This answer is a fixed script. Pipe a real model's output into the stream instead, and nothing else changes.`;

const TOKEN_INTERVAL_MS = 120;

const answer = streams.define<string>({ id: "answer", onRetry: "replace" });

function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export const tokenStream = task({
  id: "showcase-token-stream",
  description: "Streams a scripted answer word by word, and reports its progress as metadata.",
  run: async (): Promise<{ tokens: number }> => {
    const tokens = SCRIPT.split(/(?<=\s)(?=\S)/);
    async function* speak(): AsyncGenerator<string> {
      for (const [index, token] of tokens.entries()) {
        yield token;
        metadata.set("tokens", index + 1).set("percent", Math.round((100 * (index + 1)) / tokens.length));
        await pause(TOKEN_INTERVAL_MS);
      }
    }
    logger.info("Starting the answer", { model: "scripted", tokens: tokens.length });
    await answer.pipe(speak()).waitUntilComplete();
    logger.info("The server has every token");
    return { tokens: tokens.length };
  },
});

export const importRow = task({
  id: "showcase-import-row",
  description: "Stands in for a quarter of a second of work on one row of a customer's import.",
  queue: { concurrencyLimit: 12 },
  run: async ({ row }: { row: number }): Promise<{ row: number }> => {
    await pause(250);
    return { row };
  },
});

/** A concurrency key for each customer gives each its own turn in the queue. */
async function importFor(customer: string, rows: number): Promise<string> {
  const options = { concurrencyKey: customer, tags: [customer] };
  const items = Array.from({ length: rows }, (_, row) => ({ payload: { row }, options }));
  const { batchId } = await importRow.batchTrigger(items);
  logger.info(`Sent ${rows} rows for ${customer}`, { batchId });
  return batchId;
}

export const batchRace = task({
  id: "showcase-batch-race",
  description: "Sends a batch of 1,000 for one customer, then a batch of 100 for another.",
  run: async (): Promise<{ large: string; small: string }> => {
    const large = await importFor("large-customer", 1000);
    await pause(3000);
    return { large, small: await importFor("small-customer", 100) };
  },
});
