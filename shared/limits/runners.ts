// The runner.
export const DEFAULT_RUNNER_CONCURRENCY = 100;
export const RUNNER_PING_INTERVAL_MS = 5000;
/** Unanswered pings after which the socket is replaced. */
export const RUNNER_PING_MISSES = 3;
export const LONGEST_RECONNECT_DELAY_MS = 2000;
/** How long a draining runner keeps finished results for a server that it cannot reach. */
export const DRAIN_OUTAGE_TIMEOUT_MS = 60_000;
/** Escaping can make a character six bytes, and one more result may follow: still under the engine's limit. */
export const MAX_RESULT_CHARACTERS_PER_MESSAGE = 1_000_000;
export const MAX_UNPRINTED_BYTES = 8_388_608;
export const WATCH_SETTLE_MS = 100;
export const WATCH_STOP_GRACE_MS = 3000;
/** `npx` passes on a Ctrl-C that the terminal has also sent, so the same signal this soon is the same request. */
export const SIGNAL_ECHO_MS = 500;

// An attempt.
export const CANCEL_HOOKS_TIMEOUT_MS = 30_000;
/** How long a result waits for streams and `waitUntil`, once `run` and its hooks have returned. */
export const BACKGROUND_WORK_TIMEOUT_MS = 60_000;
/** How long a result waits for the last log lines to be stored. */
export const FINAL_FLUSH_TIMEOUT_MS = 10_000;
/** A wait this short is a timer in the runner, and keeps its concurrency. */
export const LONGEST_LOCAL_WAIT_MS = 5000;
export const MAX_STEP_KIND_LENGTH = 200;
export const MAX_FETCH_ATTEMPTS = 10;
export const MAX_REMEMBERED_IDEMPOTENCY_KEYS = 10_000;

export const METADATA_FLUSH_INTERVAL_MS = 1000;
export const MAX_METADATA_BYTES_PER_FLUSH = 262_144;
export const MAX_METADATA_BYTES_WITH_RESULT = 16_384;

// A run's log. Lengths are characters.
export const MAX_LOG_MESSAGE_LENGTH = 16_384;
export const MAX_LOG_PROPERTIES_LENGTH = 32_768;
export const MAX_LOG_DEPTH = 16;
/** Lines beyond this much that the server has yet to take are counted and dropped. */
export const MAX_UNSENT_LOG_BYTES = 4_194_304;
export const MAX_UNSENT_LOG_LINES = 10_000;

// A machine's process.
/** The rest of its memory is left for buffers and native code. */
export const MACHINE_HEAP_SHARE = 0.8;
export const MACHINE_EXIT_GRACE_MS = 2000;
export const ORPHAN_CHECK_INTERVAL_MS = 500;
/** Enough of its last output to tell that it ran out of memory. */
export const KEPT_STDERR_LENGTH = 16_384;

// A runner inside a Worker.
export const DEFAULT_WORKER_IDLE_MS = 5000;
export const WORKER_TICK_MS = 250;
/** One request has one allowance of CPU time and subrequests, so its runner retires after this much. */
export const MAX_RUNS_PER_WAKE = 500;
export const MAX_WAKE_LIFE_MS = 600_000;
export const ENDPOINT_TIMEOUT_MS = 10_000;
export const MAX_WAKE_SIGNATURE_AGE_MS = 300_000;
