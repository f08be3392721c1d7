import { STREAM_PING_INTERVAL_MS } from "../../shared/limits.ts";

/** What the readers in one isolate may have on the way to them, together. */
const ISOLATE_BUDGET_BYTES = 32 * 1024 * 1024;
const LARGEST_GRANT_BYTES = 256 * 1024;
const SMALLEST_GRANT_BYTES = 8 * 1024;
const PERIOD_MS = 2 * STREAM_PING_INTERVAL_MS;

// An invocation can be cancelled without running any more code, and so without `forgetReader`. A reader
// therefore counts only if it was noted in this period or the one before.
let current = new Set<symbol>();
let previous = new Set<symbol>();
let periodEndsAt = 0;

export function noteReader(reader: symbol): void {
  if (Date.now() >= periodEndsAt) {
    previous = current;
    current = new Set();
    periodEndsAt = Date.now() + PERIOD_MS;
  }
  previous.delete(reader);
  current.add(reader);
}

export function forgetReader(reader: symbol): void {
  previous.delete(reader);
  current.delete(reader);
}

/** One reader's share: large for a lone reader catching up, small in a crowd that might all stall. */
export function grantBytes(): number {
  const share = Math.floor(ISOLATE_BUDGET_BYTES / (current.size + previous.size));
  return Math.max(SMALLEST_GRANT_BYTES, Math.min(LARGEST_GRANT_BYTES, share));
}
