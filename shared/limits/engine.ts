import type { SettingsTable } from "../setting.ts";

// What a caller may send.
export const MAX_TRIGGER_BODY_BYTES = 3_145_728;
/** Any JSON body whose route names no other limit. */
export const MAX_JSON_BODY_BYTES = 1_048_576;
/** Payloads and outputs over this go to R2. */
export const MAX_INLINE_PACKET_BYTES = 131_072;
export const MAX_NAME_LENGTH = 256;
export const MAX_KEY_LENGTH = 2048;
export const MAX_TAGS = 10;
export const MAX_TAG_LENGTH = 128;
export const MAX_NAMED_LIMITS_PER_RUN = 2;
export const MAX_METERED_LIMITS_PER_TASK = 8;
/** Of a rate limit or budget, and of a pause of one. */
export const MAX_LIMIT_PERIOD_MS = 31_622_400_000;
export const MIN_EXHAUSTION_MS = 100;
/** Once a run has had this many attempts that did not count, an exhausted limit is an error like any other. */
export const MAX_FREE_EXHAUSTIONS = 1000;
export const MAX_METADATA_DEPTH = 64;
export const MAX_METADATA_OPERATIONS = 20_000;
/** List items, and characters of those that are objects, that one request's removals may search. */
export const MAX_METADATA_REMOVAL_WORK = 20_000_000;
export const MAX_QUEUES = 10_000;
/** How long a queue or named limit that no kept build declares outlasts its last use. */
export const UNUSED_QUEUE_TTL_MS = 604_800_000;
export const QUEUE_SWEEP_INTERVAL_MS = 86_400_000;
export const MAX_TASKS_PER_BUILD = 2000;

// What a run keeps.
export const MAX_ATTEMPTS = 250;
export const MAX_ATTEMPTS_KEPT = 20;
/** Characters kept of each text in a run's error, and in an earlier attempt's. */
export const MAX_ERROR_TEXT_LENGTH = 8192;
export const MAX_ATTEMPT_ERROR_TEXT_LENGTH = 512;
export const MAX_ERROR_CAUSES = 3;
/** Stream keys listed on a run for discovery. Further streams work, but must be read by key. */
export const MAX_LISTED_STREAMS = 1000;
export const MAX_LISTED_STREAM_CHARACTERS = 65_536;

// How long the engine remembers.
export const DEFAULT_IDEMPOTENCY_TTL_MS = 2_592_000_000;
export const REQUEST_KEY_TTL_MS = 86_400_000;
export const METADATA_REQUEST_KEY_TTL_MS = 600_000;
export const BATCH_RESULTS_TTL_MS = 86_400_000;
export const COMPLETED_TOKEN_TTL_MS = 2_592_000_000;
export const CHANGE_LOG_TTL_MS = 3_600_000;
export const DEV_RUN_TTL = "10m";
/** A token made without a timeout gets this one, so that nothing waits for ever. */
export const DEFAULT_TOKEN_TIMEOUT_MS = 31_536_000_000;

// Executors.
export const MAX_RUNNERS = 1000;
export const MAX_RUNNER_CONCURRENCY = 100_000;
export const MAX_RUNNER_MESSAGE_BYTES = 8_388_608;
export const MAX_RESULTS_PER_MESSAGE = 500;
export const MAX_ENDPOINTS = 20;
export const MAX_VERSIONS_KEPT = 100;
/** Missed heartbeats after which a runner is lost, with its socket open and with it closed. */
export const CONNECTED_RUNNER_MISSES = 12;
export const DISCONNECTED_RUNNER_MISSES = 3;
export const DEQUEUE_TIMEOUT_MS = 60_000;
export const MAX_DEQUEUES = 12;
/** Time for cancel hooks (30 s) and for their result to arrive. */
export const CANCEL_TIMEOUT_MS = 60_000;
/** The executor enforces `maxDuration` first; the engine steps in this much later. */
export const MAX_DURATION_GRACE_MS = 3000;
/** The official CLI's own clock leaves out the start of a process and the delivery of a wait's results. */
export const CLI_MAX_DURATION_GRACE_MS = 60_000;
/** The official CLI keeps a run through a shorter wait between attempts. */
export const IMMEDIATE_RETRY_MS = 30_000;
/** An endpoint that does not connect is woken again after this, doubling each time. */
export const WAKE_RETRY_MS = 2000;
export const MAX_WAKE_BACKOFF_MS = 60_000;
/** An endpoint's wake-ups whose runners are yet to connect. The engine has six connections, and the outbox needs one. */
export const MAX_WAKE_UPS_AT_ONCE = 4;
/** No endpoint is woken while the environment has this many runners, which leaves room for others to connect. */
export const MAX_RUNNERS_TO_WAKE = 900;
/** An endpoint may keep its wake-up request open for this long while it works. */
export const WAKE_REQUEST_LIFE_MS = 3_600_000;

// Work done at once.
export const MAX_ROWS_PER_TRANSACTION = 500;
export const MAX_BYTES_PER_TRANSACTION = 2_097_152;
export const MAX_WAITERS_PER_TRANSACTION = 50;
/** Each of these two holds a timer, and workerd gives an object 10,000 for everything. */
export const MAX_HELD_CALLS = 5000;
export const MAX_FLUSH_WAITERS = 2000;
export const MAX_EFFECTS_UNDER_WAY = 32;
export const EFFECT_LEASE_MS = 10_000;
export const EFFECT_POLL_MS = 250;
export const MAX_EFFECT_BACKOFF_MS = 60_000;
export const TIDY_INTERVAL_MS = 600_000;
export const DISPATCH_QUANTUM = 1;
export const MAX_ROWS_PER_FLUSH = 2000;
export const FLUSH_DELAY_MS = 200;
export const MAX_FLUSH_BACKOFF_MS = 5000;
/** How long a listing waits for Postgres to catch up with the engine. */
export const FLUSH_WAIT_MS = 20_000;
export const OBJECT_CALL_ATTEMPTS = 4;
export const DATABASE_TIMEOUT_MS = 30_000;

// Keys.
export const MAX_CACHED_CREDENTIALS = 10_000;
export const MAX_CREDENTIAL_LENGTH = 16_384;

export const engineSettings = {
  TASK_RUN_METADATA_MAXIMUM_SIZE: {
    kind: "integer",
    default: 262_144,
    min: 2,
    // A run is one SQLite row, which holds 2 MB.
    max: 524_288,
    about: "Bytes of metadata on one run.",
  },
  RUN_CONCURRENCY_LIMIT_DEFAULT: {
    kind: "integer",
    default: 1000,
    min: 1,
    about: "Runs executing at once in an environment, unless its organization overrides it.",
  },
  RUNNER_HEARTBEAT_INTERVAL: {
    kind: "duration",
    default: "5s",
    minMs: 50,
    about: "How often a busy runner reports. It is lost after 3 missed reports if disconnected, else 12.",
  },
  RUN_STALL_TIMEOUT: {
    kind: "duration",
    default: "5m",
    about: "How long an attempt under `trigger.dev dev` may go without a heartbeat.",
  },
  RUN_ENGINE_MAX_BYTES: {
    kind: "integer",
    default: 9_000_000_000,
    min: 1,
    // An object holds 10 GB, and finishing runs needs room too.
    max: 9_000_000_000,
    about: "Storage for an environment's unfinished and recent runs. Beyond it, new work is refused.",
  },
  FINISHED_RUN_WINDOW: {
    kind: "duration",
    default: "1h",
    about: "How long a finished run stays in the engine, where its metadata and tags can still change.",
  },
} as const satisfies SettingsTable;
