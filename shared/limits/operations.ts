import type { SettingsTable } from "../setting.ts";

// The admin API.
export const MIN_SECRET_LENGTH = 16;
export const MAX_SLUG_LENGTH = 63;
export const MAX_ORGANIZATION_LIMIT = 1_000_000_000;
export const DEFAULT_KEY_GRACE = "24h";
export const MAX_KEY_GRACE_MS = 2_592_000_000;
export const MAX_ENVIRONMENT_VARIABLES = 200;
export const MAX_VARIABLE_BYTES = 32_768;
/** The regions that Cloudflare accepts as a hint for where to create a Durable Object. */
export const LOCATION_HINTS = [
  "wnam",
  "enam",
  "sam",
  "weur",
  "eeur",
  "apac",
  "apac-ne",
  "apac-se",
  "oc",
  "afr",
  "me",
] as const;

/** A caller that has been quiet may spend this many seconds of its request rate at once. */
export const REQUEST_BURST_SECONDS = 10;
export const MAX_RATE_LIMIT_BUCKETS = 50_000;

// Work done at once. A scrape makes two subrequests an environment.
export const MAX_SCRAPED_ENVIRONMENTS = 1000;
export const SCRAPE_CONCURRENCY = 20;
export const SCRAPE_TIMEOUT_MS = 3000;
/** R2 deletes 1,000 keys a call, and a run has up to two. */
export const MAX_ROWS_PER_PRUNE = 500;
/** Each may have an object, and R2 deletes this many in a call. */
export const MAX_RUN_STEPS_PER_PRUNE = 1000;
export const MAX_PRUNE_STEPS = 1000;
/** How long a pass may last when the cron trigger starts it, and when a request does. */
export const MAX_PRUNE_MS = 240_000;
export const MAX_PRUNE_REQUEST_MS = 20_000;
export const MAX_R2_KEY_BYTES = 1024;

// `tideway doctor` sends and expects this many pieces, this far apart, to see if they are held back.
export const PROBE_PIECES = 4;
export const PROBE_GAP_MS = 400;
export const MAX_PROBE_BYTES = 4096;

export const operationsSettings = {
  REQUEST_RATE_LIMIT_DEFAULT: {
    kind: "integer",
    default: 2000,
    min: 1,
    about: "API requests a second in an environment, unless its organization overrides it.",
  },
  PUBLIC_TOKEN_RATE_LIMIT: {
    kind: "integer",
    default: 500,
    min: 1,
    about: "API requests a second with one public token.",
  },
  REQUEST_LOG: {
    kind: "text",
    default: "refused",
    oneOf: ["all", "refused", "off"],
    about: "Which requests get a log line. `refused` means status 400 and above. Faults are always logged.",
  },
  RUN_RETENTION: {
    kind: "duration",
    about: "How long finished runs, batches and tokens stay in Postgres and R2. Unset, they stay for ever.",
  },
} as const satisfies SettingsTable;
