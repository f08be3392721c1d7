// The runner.
export const DEFAULT_RUNNER_CONCURRENCY = 100;
export const RUNNER_PING_INTERVAL_MS = 5000;
/** Unanswered pings after which the socket is replaced. */
export const RUNNER_PING_MISSES = 3;
/** A runner looks at its clock this often, and takes a gap of `SUSPENSION_MS` to mean that it was suspended. */
export const CLOCK_CHECK_INTERVAL_MS = 1000;
export const SUSPENSION_MS = 2500;
export const LONGEST_RECONNECT_DELAY_MS = 2000;
/** How long a draining runner keeps finished results for a server that it cannot reach. */
export const DRAIN_OUTAGE_TIMEOUT_MS = 60_000;
/** Escaping can make a character six bytes, and one more result may follow: still under the engine's limit. */
export const MAX_RESULT_CHARACTERS_PER_MESSAGE = 1_000_000;
export const MAX_UNPRINTED_BYTES = 8_388_608;
export const WATCH_SETTLE_MS = 100;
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
export const MAX_FETCH_ATTEMPTS = 10;
export const MAX_REMEMBERED_IDEMPOTENCY_KEYS = 10_000;

export const METADATA_FLUSH_INTERVAL_MS = 1000;
export const MAX_METADATA_BYTES_PER_FLUSH = 262_144;
export const MAX_METADATA_BYTES_WITH_RESULT = 16_384;

// A run's journal.
export const MAX_STEPS = 20_000;
/** A run's step results are kept in its journal until they add up to this, and after that only tiny ones are. */
export const MAX_INLINE_STEP_BYTES = 16_777_216;
export const TINY_STEP_BYTES = 1024;
/** Short waits beyond this many still work, but are not recorded, so a replay waits again. */
export const MAX_RECORDED_TIMERS = 20_000;
export const MAX_CALL_KIND_LENGTH = 200;
export const MAX_ENTRIES_PER_WRITE = 500;
export const MAX_JOURNAL_PAGE_ENTRIES = 2000;
/** Parts of a call's arguments that are fingerprinted separately, to tell how close two calls are. */
export const MAX_FINGERPRINT_PARTS = 32;
/** How long a failed attempt waits for its other steps to finish, so that its retry need not repeat them. */
export const STEP_DRAIN_TIMEOUT_MS = 30_000;
/**
 * How long a replay waits for a recorded call that has not come, on top of twice the time that it took to come
 * at first: one that may be in a race, one that another call resembles, and any other.
 */
export const REPLAY_RACE_PATIENCE_MS = 10_000;
export const REPLAY_MATCH_PATIENCE_MS = 2000;
export const REPLAY_SKIP_PATIENCE_MS = 250;
/** How long a step that is unsure of its record waits for the steps and waits beside it, which may lead to its owner. */
export const REPLAY_SIBLING_PATIENCE_MS = 600_000;
/** A waiting run is checked at least this often for code that has gone on without its waits. */
export const LONGEST_ACTIVITY_CHECK_MS = 60_000;

// A run's log. Lengths are characters.
export const MAX_LOG_MESSAGE_LENGTH = 16_384;
export const MAX_LOG_PROPERTIES_LENGTH = 32_768;
export const MAX_LOG_DEPTH = 16;
/** Lines beyond this much that the server has yet to take are counted and dropped. */
export const MAX_UNSENT_LOG_BYTES = 4_194_304;
export const MAX_UNSENT_LOG_LINES = 10_000;
/** A log of up to this much JSON is kept with its run. */
export const MAX_SHORT_LOG_LENGTH = 16_384;
/** The longest that a line of a short log waits for others, and so what a crash can lose. */
export const LOG_FLUSH_INTERVAL_MS = 250;
/** Writes that nothing awaits fall due on multiples of this, so that all of a runner's runs share a message. */
export const WRITE_TICK_MS = 100;
/** How long the first write of a tick waits for the rest. */
export const WRITE_GATHER_MS = 10;
/** Streams beyond this many in one write, or whose write takes longer than this, call the engine themselves. */
export const MAX_STREAMS_PER_WRITE = 32;
export const STREAM_ANNOUNCEMENT_PATIENCE_MS = 500;

// A supervisor's processes.
export const SUPERVISOR_TICK_MS = 250;
export const PROCESS_PULSE_MS = 1000;
/** For building or fetching a version, which may install packages. */
export const BUILD_TIMEOUT_MS = 1_200_000;
export const PROCESS_LOAD_TIMEOUT_MS = 120_000;
/** Processes in a row that fail to load a version, after which the runs that need one fail. */
export const MAX_LOAD_FAILURES = 3;
export const SPARE_PROCESS_RETRY_MS = 5000;
/** A run that no process has begun by then is handed back. */
export const PROCESS_WAIT_MS = 3000;
/** How long after that the runner asks only for as many runs as it has processes for. */
export const POOL_SHORTAGE_MS = 10_000;
/** Of the machine's or the container's memory, unless `--memory` says. */
export const POOL_MEMORY_SHARE = 0.75;
/** How long a run waits for a process to come free before a waiting run is let go for it. */
export const EVICTION_PATIENCE_MS = 1000;
export const IDLE_PROCESS_LIFE_MS = 30_000;
export const MAX_RUNS_PER_PROCESS = 1000;
/** A process whose heap is fuller than this after a run gets no other. */
export const REUSED_HEAP_SHARE = 0.5;
/** How long a blocked process has to hear that a run must stop. */
export const BLOCKED_PROCESS_GRACE_MS = 5000;
/** New runs go to another shared process once one has been blocked this long. */
export const BLOCKED_PROCESS_REPLACED_MS = 10_000;
export const VARIABLES_RETRY_MS = 5000;
/** The rest of a machine's memory is left for buffers and native code. */
export const MACHINE_HEAP_SHARE = 0.8;
export const PROCESS_EXIT_GRACE_MS = 2000;
export const ORPHAN_CHECK_INTERVAL_MS = 500;
/** Enough of its last output to tell that it ran out of memory. */
export const KEPT_STDERR_LENGTH = 16_384;

// A runner inside a Worker.
export const DEFAULT_WORKER_IDLE_MS = 5000;
/** Six connections may wait for headers: one for each run's slow call, and one for calls to Tideway. */
export const DEFAULT_WORKER_CONCURRENCY = 5;
/** Cloudflare's default `limits.subrequests`. */
export const DEFAULT_WORKER_SUBREQUESTS = 10_000;
/** A runner takes no new runs once it has spent this share of them. The rest is for the runs that it has. */
export const SUBREQUEST_SHARE_FOR_NEW_RUNS = 0.25;
/** An alarm may be a minute late, and an object may be evicted 70 seconds after its last event. */
export const HOST_KEEP_ALIVE_MS = 10_000;
export const WORKER_TICK_MS = 250;
/** One request has one allowance of CPU time and subrequests, so its runner retires after this much. */
export const MAX_RUNS_PER_WAKE = 500;
export const MAX_WAKE_LIFE_MS = 600_000;
export const ENDPOINT_TIMEOUT_MS = 10_000;
export const MAX_WAKE_SIGNATURE_AGE_MS = 300_000;

// A deployed version on a runner's disk.
export const MAX_UNPACKED_VERSION_BYTES = 1_073_741_824;
export const MAX_PACKAGE_NESTING = 32;
/** For one install, or one command of a build extension. */
export const BUILD_COMMAND_TIMEOUT_MS = 900_000;
export const LOAD_CHECK_TIMEOUT_MS = 120_000;
export const CACHE_RETENTION_MS = 604_800_000;
export const CACHE_TOUCH_INTERVAL_MS = 3_600_000;
/** An install whose process has given no sign of life for this long is taken over. */
export const CACHE_LOCK_STALE_MS = 15_000;
