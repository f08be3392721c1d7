import type { SettingsTable } from "../setting.ts";

// What a caller may send.
/** No setting allows more: retrieving a batch lists all of its run ids, from memory. */
export const MAX_BATCH_ITEMS = 500_000;
export const MAX_BATCH_CREATE_BODY_BYTES = 131_072;
/** The route that takes a whole batch in one JSON body. */
export const MAX_ONE_SHOT_BATCH_ITEMS = 500;
export const MAX_ONE_SHOT_BATCH_BYTES = 1_000_000;

// An upload's items wait in the Worker until it has this many, or this much text, or for this long.
export const MAX_BUFFERED_ITEMS = 5000;
export const MAX_BUFFERED_CHARACTERS = 1_048_576;
export const MAX_BUFFERED_MS = 250;
// How long the rest of an upload is read after its answer is known: in all, and without a byte.
export const MAX_DISCARD_MS = 5000;
export const MAX_DISCARD_IDLE_MS = 500;

// A slice is one call to the engine, and at most one row of items.
export const MAX_SLICE_ITEMS = 500;
/** At three bytes a character, and with an error for every item, this still fits a row. */
export const MAX_SLICE_CHARACTERS = 262_144;
/** An item as stored, once a large payload has gone to R2. Only its metadata can make it larger than this. */
export const MAX_STORED_ITEM_BYTES = 1_800_000;
/** Bounds the memory of slices in flight, whatever an organization is allowed. */
export const MAX_SLICES_IN_FLIGHT = 50;
export const MAX_SLICES_PER_BATCH = 4;
/** Large payloads of one upload that are on their way to R2. An invocation has six connections. */
export const MAX_PUTS_IN_FLIGHT = 4;
/** A batch whose items are still arriving rests this long between slices, so that its upload comes first. */
export const UPLOADING_BATCH_REST_MS = 100;
export const SLICE_CLAIM_TIMEOUT_MS = 60_000;
export const FIRST_SLICE_BACKOFF_MS = 250;
export const LONGEST_SLICE_BACKOFF_MS = 30_000;
/** Each failure shrinks the slice, so that an item is alone in its slice for at least its last five tries. */
export const MAX_BATCH_ITEM_ATTEMPTS = 10;

// What the queue keeps, and for how long.
/** Uploads wait above this. An object that reached its 10 GB could not even record the runs that free space. */
export const MAX_BATCH_QUEUE_BYTES = 8_000_000_000;
export const BATCH_KEY_TTL_MS = 86_400_000;
/** A batch leaves its queue this long after its last item got a run. Postgres answers from then on. */
export const PROCESSED_BATCH_WINDOW_MS = 86_400_000;
export const MAX_LISTED_BATCH_TASKS = 10;

// Work done at once.
export const MAX_BATCHES_PER_TRANSACTION = 100;
export const MAX_RESULT_ROWS_PER_TRANSACTION = 500;
export const MAX_RESULT_CHARACTERS_PER_TRANSACTION = 1_048_576;
export const MAX_BATCH_PASSES_PER_ALARM = 1000;
export const MAX_BATCH_ALARM_MS = 30_000;
export const BATCH_FLUSH_DELAY_MS = 500;
export const MAX_MISSING_RANGES = 1000;
export const MAX_ITEM_ERRORS_PER_PAGE = 1000;
export const GOVERNOR_POLL_MS = 100;

/** The SDK's uploads, far below the 100 MB that Cloudflare's smallest plan allows. */
export const BATCH_PART_CHARACTERS = 4_194_304;

export const batchSettings = {
  STREAMING_BATCH_MAX_ITEMS: {
    kind: "integer",
    default: 100_000,
    min: 1,
    max: MAX_BATCH_ITEMS,
    about: "Items in one batch.",
  },
  STREAMING_BATCH_ITEM_MAXIMUM_SIZE: {
    kind: "integer",
    default: 3_145_728,
    min: 1024,
    max: 10_485_760,
    about: "Bytes in one line of a batch upload. A longer item becomes a failed run.",
  },
  BATCH_SEAL_TIMEOUT_MS: {
    kind: "integer",
    default: 1_800_000,
    min: 1,
    max: BATCH_KEY_TTL_MS,
    about: "Milliseconds from a batch's creation in which all of its items must arrive.",
  },
  BATCH_RATE_LIMIT_MAX: {
    kind: "integer",
    default: 1200,
    min: 1,
    about: "Batch items that an environment may send at once, unless its organization overrides it.",
  },
  BATCH_RATE_LIMIT_REFILL_RATE: {
    kind: "integer",
    default: 10,
    min: 1,
    about: "Batch items that an environment regains each interval, unless its organization overrides it.",
  },
  BATCH_RATE_LIMIT_REFILL_INTERVAL: {
    kind: "duration",
    default: "10s",
    about: "That interval, unless the organization overrides it.",
  },
  BATCH_CONCURRENCY_LIMIT_DEFAULT: {
    kind: "integer",
    default: 10,
    min: 1,
    about: "Slices of batch items in flight in an environment, unless its organization overrides it.",
  },
  BATCH_QUEUE_DRR_QUANTUM: {
    kind: "integer",
    default: 300,
    min: 1,
    about: "Items that a batch may send in its turn. A slice holds at most 500.",
  },
  BATCH_QUEUE_MAX_DEFICIT: {
    kind: "integer",
    default: 500,
    min: 1,
    about: "The most credit, in items, that a batch can hold. It caps the quantum.",
  },
  BATCH_QUEUE_GLOBAL_RATE_LIMIT: {
    kind: "integer",
    min: 1,
    about: "Batch items turned into runs each second, over all environments. Unset: no limit.",
  },
} as const satisfies SettingsTable;
