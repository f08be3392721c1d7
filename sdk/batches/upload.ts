import { sleep } from "../../shared/backoff.ts";
import type { IndexRange } from "../../shared/batches.ts";
import { BATCH_PART_CHARACTERS } from "../../shared/limits.ts";
import { ApiError, type RequestOptions, request, retryWaitMs } from "../core/http.ts";
import { activeRun } from "../core/run-context.ts";
import type { UploadProgress } from "./types.ts";

export interface UploadOptions {
  batchId: string;
  /** One for each index. */
  lines: string[];
  /** Whether an earlier call may have sent some of them. */
  isResumed: boolean;
  onProgress?: (progress: UploadProgress) => void;
  requestOptions?: RequestOptions;
}

/**
 * Failures in a row, with no item stored, before giving up. A run gets enough to outlast a server restart.
 */
const ATTEMPTS = 10;
const ATTEMPTS_INSIDE_RUN = 40;
const SMALLEST_PART_CHARACTERS = 8192;

/**
 * Uploads in parts. After a failure it asks which items are missing and goes on with smaller parts, so a
 * connection that keeps breaking still gets through.
 */
export async function uploadLines(upload: UploadOptions): Promise<void> {
  const { batchId, lines, onProgress, requestOptions } = upload;
  const path = `/api/v3/batches/${encodeURIComponent(batchId)}`;
  const maxAttempts = requestOptions?.retry?.maxAttempts ?? (activeRun() ? ATTEMPTS_INSIDE_RUN : ATTEMPTS);
  const once = { ...requestOptions, retry: { maxAttempts: 1 } };
  let missing = upload.isResumed ? undefined : [{ start: 0, end: lines.length }];
  let partCharacters = BATCH_PART_CHARACTERS;
  let uploaded = 0;
  let failures = 0;
  const report = (count: number): void => {
    if (count > uploaded) failures = 0;
    uploaded = count;
    onProgress?.({ batchId, uploaded, total: lines.length });
  };

  for (;;) {
    try {
      if (!missing) {
        const { data } = await request<{ enqueuedCount: number; missing: IndexRange[] }>(
          "GET",
          `${path}/missing`,
          once,
        );
        missing = data.missing;
        report(data.enqueuedCount);
      }
      for (const body of partsOf(lines, missing, partCharacters)) {
        const { data } = await request<{ sealed: boolean; enqueuedCount?: number }>("POST", `${path}/items`, {
          ...once,
          headers: { "content-type": "application/x-ndjson" },
          body,
        });
        report(data.enqueuedCount ?? lines.length);
        if (data.sealed) return;
      }
      if (missing.length === 0) return;
      throw new ApiError(`Only ${uploaded} of its ${lines.length} items arrived`);
    } catch (error) {
      // A 413 comes from a proxy whose limit is below the size of a part.
      if (!(error instanceof ApiError) || !(error.retryable || error.status === 413)) throw error;
      if (++failures >= maxAttempts) throw error;
      missing = undefined;
      partCharacters = Math.max(SMALLEST_PART_CHARACTERS, partCharacters / 4);
      await sleep(retryWaitMs(error, failures), requestOptions?.signal);
    }
  }
}

function* partsOf(lines: string[], ranges: IndexRange[], maxCharacters: number): Generator<string> {
  let part: string[] = [];
  let characters = 0;
  for (const { start, end } of ranges) {
    for (const line of lines.slice(start, end)) {
      if (part.length > 0 && characters + line.length > maxCharacters) {
        yield part.join("\n");
        part = [];
        characters = 0;
      }
      part.push(line);
      characters += line.length + 1;
    }
  }
  if (part.length > 0) yield part.join("\n");
}
