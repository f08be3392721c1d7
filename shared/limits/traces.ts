export const MAX_SPANS_PER_ATTEMPT = 20_000;
export const MAX_UNSENT_SPAN_CHARACTERS = 8_000_000;
export const MAX_SPANS_PER_UPLOAD = 1000;
export const MAX_SPAN_UPLOAD_BYTES = 2_097_152;
export const SPAN_FLUSH_INTERVAL_MS = 250;
export const MAX_SPAN_NAME_LENGTH = 256;

/** What one read of a trace takes in, over all of its runs. */
export const MAX_TRACE_SPANS = 25_000;
export const MAX_TRACE_CHARACTERS = 16_000_000;
export const MAX_TRACE_RUNS = 25;

export const MAX_WAITS_KEPT = 50;
export const MAX_MODELS_PER_RUN = 20;
export const MAX_SPAN_DEPTH = 32;
export const MAX_USAGE_ROWS = 50;
