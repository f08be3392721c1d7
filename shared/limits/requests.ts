import type { SettingsTable } from "../setting.ts";

// Tokens and signed URLs.
export const MAX_MINTED_TOKEN_LIFE_MS = 2_592_000_000;
export const RUN_TOKEN_LIFE_MS = 3_600_000;
export const WAITPOINT_TOKEN_LIFE_MS = 86_400_000;
export const PACKET_URL_LIFE_MS = 300_000;
/** Runs of a public token that are searched for a packet asked for by path. */
export const MAX_RUN_SCOPES_SEARCHED = 10;
/** A deeper payload or output is shown as its JSON text. */
export const MAX_SHOWN_PACKET_DEPTH = 500;

// What one isolate holds for all of its requests together. Parsing a body takes about twice as much again.
export const ISOLATE_BODY_BYTES = 20_971_520;
export const SMALL_BODY_BYTES = 65_536;
export const ISOLATE_SMALL_BODY_BYTES = 4_194_304;
/** How long a request waits for its share. */
export const MEMORY_WAIT_MS = 10_000;
/** A body that is read whole must arrive within this time, plus that which its size takes at the slowest rate. */
export const BODY_TIMEOUT_MS = 30_000;
export const SLOWEST_BODY_BYTES_PER_SECOND = 32_768;

// Lists.
export const DEFAULT_PAGE_SIZE = 25;
export const MAX_PAGE_SIZE = 100;
/** A page of large records ends early, once it holds this many bytes. */
export const MAX_PAGE_BYTES = 4_194_304;
export const MAX_FILTER_VALUES = 100;
export const DEFAULT_LIST_PERIOD_MS = 604_800_000;
/** Children shown with a retrieved run. */
export const MAX_RELATED_CHILDREN = 100;

// Subscriptions.
export const MAX_SUBSCRIPTION_PAGE_RUNS = 1000;
/** Entries of the change log that one poll looks through. */
export const MAX_SUBSCRIPTION_SCAN = 5000;
export const MAX_TAG_WINDOW_MS = 86_400_000;

// Schedules.
export const MAX_SCHEDULES = 10_000;
export const MAX_SCHEDULE_WINDOW_MS = 86_400_000;
export const UPCOMING_TICKS = 10;
/** After an outage, the overdue tick fires, and so does each one due within this long before now. */
export const MISSED_TICK_GRACE_MS = 300_000;

export const requestSettings = {
  KEY_CACHE_TTL: {
    kind: "duration",
    default: "30s",
    about:
      "How long a key is trusted before Postgres is asked again, and so how long a revoked one may live.",
  },
  PACKET_MAXIMUM_SIZE: {
    kind: "integer",
    default: 104_857_600,
    min: 1,
    about: "Bytes in one payload or output uploaded through a signed URL.",
  },
  SUBSCRIPTION_POLL_TIMEOUT: {
    kind: "duration",
    default: "20s",
    minMs: 100,
    about: "How long a subscription's request is held open while nothing changes.",
  },
} as const satisfies SettingsTable;
