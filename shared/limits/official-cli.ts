import type { SettingsTable } from "../setting.ts";

/** A build comes with its source files, a result with its unflushed metadata, and logs come in batches. */
export const MAX_CLI_BODY_BYTES = 16_777_216;
export const MAX_CLI_SOCKET_FRAME_LENGTH = 1_000_000;
export const MAX_DISCONNECTED_RUNS = 10_000;
export const MAX_LOG_RECORDS_PER_EXPORT = 1000;
export const MAX_LOGGED_RUNS_PER_EXPORT = 10;

/** Under the 60 s after which many proxies give up on a response. */
export const DEQUEUE_HOLD_MS = 55_000;
/** The CLI's pause after an empty dequeue, which also paces it after an error. */
export const DEQUEUE_PAUSE_MS = 250;
/** Task processes, waiting ones included, for each run that the CLI may execute at once. */
export const CLI_PROCESSES_PER_SLOT = 10;
export const LONGEST_CLI_HEARTBEAT_INTERVAL_MS = 30_000;
/** A task process keeps the URL that it started with, however long its run waits. */
export const TELEMETRY_URL_LIFE_MS = 2_592_000_000;
export const MAX_UNSENT_CLI_LOG_LINES = 16_384;
/** Environments whose variables one isolate remembers. A set may hold megabytes. */
export const MAX_CACHED_VARIABLE_SETS = 4;

export const officialCliSettings = {
  DEV_MAX_CONCURRENT_RUNS: {
    kind: "integer",
    default: 25,
    min: 1,
    max: 1000,
    about: "Runs executing at once under `trigger.dev dev`, each in a process. Waiting runs do not count.",
  },
} as const satisfies SettingsTable;
