/** What the stand-in assumes of Cloudflare. The delays are guesses that add up to a write of 40 ms. */
export const PRODUCTION = {
  /** Each way between a client and a Worker. */
  clientHopMs: 5,
  /** Each way between a Worker and an object, or between two objects. */
  objectHopMs: 5,
  /** From a write until it is durable. Nothing leaves the object meanwhile. */
  commitMs: 20,
  /** Added to each R2 call. */
  bucketMs: 40,
  /** Whether the clock stands still between one I/O and the next. */
  freezesClock: true,
  /** For each invocation. The server's own figure comes from wrangler.toml. */
  subrequests: 10_000,
  /** How many of an invocation's fetches, R2 calls and sockets may be waiting for an answer. */
  connections: 6,
  waitUntilMs: 30_000,
  heapBytes: 128 * 2 ** 20,
  objectRequestsPerSecond: 1000,
  /** An object with more work queued than this refuses calls as overloaded. */
  objectBacklogMs: 1000,
  /** Cloudflare waits 10 s. This is shorter so that brief tests meet it too. */
  hibernateAfterMs: 100,
  /** That an object which has been idle so long has lost its memory. */
  hibernateChance: 0.5,
  /** That a call or message resets its object, either before it is handled or before it is answered. */
  restartChance: 0,
  seed: 1,
};

export type Conditions = typeof PRODUCTION;

/** Only counts, and imposes nothing. */
export const UNHINDERED: Partial<Conditions> = {
  clientHopMs: 0,
  objectHopMs: 0,
  commitMs: 0,
  bucketMs: 0,
  freezesClock: false,
  connections: Number.MAX_SAFE_INTEGER,
  objectRequestsPerSecond: Number.MAX_SAFE_INTEGER,
  hibernateChance: 0,
  heapBytes: Number.MAX_SAFE_INTEGER,
};

/** How often each condition has fired since the Worker started. */
export type Fired = Record<
  "subrequests" | "connections" | "waitUntil" | "overloaded" | "hibernated" | "restarted",
  number
>;

export interface EdgeReport {
  fired: Fired;
  workerRequests: number;
  /** By class: calls and alarms, and incoming WebSocket messages. */
  objects: Record<string, { requests: number; messages: number }>;
  rowsWritten: number;
}
