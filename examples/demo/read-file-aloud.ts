import { batch } from "tideway/sdk";
import { ProgressBar } from "../../cli/batch/progress-bar.ts";
import { printable } from "../../cli/output.ts";
import { sleep } from "../../shared/backoff.ts";
import { readAloud, speech } from "../tasks/read-aloud.ts";

/** A short file is read slowly enough to watch. */
const MAX_PACED_LINES = 500;
const STREAMS_OPEN_AT_ONCE = 16;
const POLL_MS = 100;

/** Sends the lines as one batch, and prints what its runs stream back, in the lines' order. */
export async function readFileAloud(lines: string[]): Promise<void> {
  const bar = new ProgressBar();
  const pauseMs = lines.length > MAX_PACED_LINES ? 0 : 40;
  const { batchId } = await readAloud.batchTrigger(
    lines.map((line) => ({ payload: { line, pauseMs } })),
    { onProgress: ({ uploaded, total }) => bar.update("Sending", uploaded, total) },
  );
  const waitUntilAll = async (count: "processed" | "finished", label: string): Promise<number> => {
    for (; ; await sleep(POLL_MS)) {
      const { counts } = await batch.progress(batchId);
      bar.update(label, counts[count], lines.length);
      if (counts[count] === lines.length) return counts.failed;
    }
  };

  await waitUntilAll("processed", "Queued");
  await printStreams((await batch.retrieve(batchId)).runs, bar);
  const failed = await waitUntilAll("finished", "Finished");
  bar.finish();
  if (failed > 0) throw new Error(`${failed} runs of ${batchId} failed`);
  console.error(`${batchId}: ${lines.length} runs completed`);
}

async function printStreams(runIds: string[], bar: ProgressBar): Promise<void> {
  const read = async (id: string): Promise<{ words: string[]; stream: AsyncIterable<string> }> => {
    const words: string[] = [];
    return { words, stream: await speech.read(id, { onWithdraw: ({ removeFrom }) => removeFrom(words) }) };
  };
  const open = runIds.slice(0, STREAMS_OPEN_AT_ONCE).map(read);
  for (let done = 0, reading = open.shift(); reading; done++, reading = open.shift()) {
    const nextId = runIds[done + STREAMS_OPEN_AT_ONCE];
    if (nextId) open.push(read(nextId));
    const { words, stream } = await reading;
    const text = (): string => printable(words.join(""));
    for await (const word of stream) {
      words.push(word);
      bar.update("Streamed", done, runIds.length, process.stderr.isTTY ? text().replaceAll("\t", " ") : "");
    }
    bar.interrupt(() => console.log(text()));
  }
}
