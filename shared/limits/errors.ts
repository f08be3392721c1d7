/** The stack frames that tell one error group from another. */
export const ERROR_GROUP_FRAMES = 3;
export const MAX_ERROR_PATTERN_LENGTH = 300;
/** Of an error's type, message and causes together. */
export const MAX_SEARCHED_ERROR_LENGTH = 2000;
export const MAX_LISTED_ERROR_LENGTH = 500;
export const MAX_COUNTED_RUNS = 100_000;
export const MAX_ERROR_TREND_BUCKETS = 64;
export const MAX_ERROR_GROUP_TASKS = 10;

/** How often a reader of groups looks for failures that were stored without one. Ten minutes. */
export const FAILURE_SWEEP_INTERVAL_MS = 600_000;
export const MAX_FAILURE_SWEEP_MS = 5000;
export const FAILURES_PER_SWEEP_STEP = 500;
