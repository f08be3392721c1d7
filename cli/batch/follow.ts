import { progress } from "../../sdk/batches/retrieve.ts";
import type { RequestOptions } from "../../sdk/core/http.ts";
import { sleep } from "../../shared/backoff.ts";
import type { ProgressBar } from "./progress-bar.ts";

const FIRST_POLL_MS = 25;
const LONGEST_POLL_MS = 500;
/** About a minute's worth, which outlasts a restart of the server. */
const POLL_ATTEMPTS = 20;

/** Shows a batch's progress until every item has a run, or until every run has finished. */
export async function followBatch(
  batchId: string,
  until: "processed" | "finished",
  bar: ProgressBar,
  options?: RequestOptions,
): ReturnType<typeof progress> {
  for (let pollMs = FIRST_POLL_MS; ; pollMs = Math.min(LONGEST_POLL_MS, pollMs * 2)) {
    const batch = await progress(batchId, { retry: { maxAttempts: POLL_ATTEMPTS }, ...options });
    const { counts, runCount } = batch;
    const note = counts.failed > 0 ? `${counts.failed} failed` : "";
    bar.update(until === "processed" ? "Queued" : "Finished", counts[until], runCount, note);
    if (counts[until] === runCount) return batch;
    await sleep(pollMs, options?.signal);
  }
}
