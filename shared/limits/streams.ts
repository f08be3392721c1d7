import type { SettingsTable } from "../setting.ts";

/** A record's metered size: see `meteredBytes`. */
export const MAX_RECORD_BYTES = 1024 * 1024;
export const MAX_RECORD_HEADERS = 100;
export const MAX_RECORD_HEADER_BYTES = 64 * 1024;
/** An oversize line is read this far so that the refusal can give its size. */
export const MAX_MEASURED_LINE_BYTES = 8 * 1024 * 1024;
export const MAX_CLIENT_ID_LENGTH = 128;
export const MAX_STREAM_WATCHERS = 1000;
/** The body of one send to an input stream. */
export const MAX_INPUT_BYTES = 1024 * 1024;
export const MAX_INPUT_DEPTH = 256;

/** The body of one write to a standalone stream. */
export const MAX_STREAM_APPEND_BYTES = 4 * 1024 * 1024;
/** About the most that one read of the Durable Streams protocol gives. */
export const MAX_SLICE_BYTES = 2 * 1024 * 1024;
export const MAX_STREAM_FORKS = 1000;

/** The streams that one run may write with `onRetry: "replace"`. */
export const MAX_REPLACED_STREAMS = 1000;
export const MAX_SCOPE_LENGTH = 100;
export const MAX_SCOPES_PER_UPLOAD = 32;
export const MAX_SCOPES_PER_EDIT = 20_000;
/** The SDK joins moves into one edit up to this size. */
export const MAX_SCOPES_PER_MOVE = 1000;
export const MAX_STREAM_EDIT_BYTES = 4 * 1024 * 1024;

/** For the streams of sessions and inputs. A run's output and log have no timeout unless one is given. */
export const DEFAULT_READ_TIMEOUT_SECONDS = 60;
export const MAX_READ_TIMEOUT_SECONDS = 600;
export const STREAM_PING_INTERVAL_MS = 5000;
export const MAX_READERS_PER_ISOLATE = 4000;
/** What an isolate's readers may have on the way to them, and what they share for records too large for that. */
export const ISOLATE_READER_BYTES = 20 * 1024 * 1024;
export const ISOLATE_LARGE_RECORD_BYTES = 12 * 1024 * 1024;
/** An upload that sends nothing for this long is cut. The official writer reconnects after 15 minutes. */
export const UPLOAD_IDLE_TIMEOUT_MS = 20 * 60_000;
/** A named writer's upload up to this size is read whole by the Worker, which then retries it by itself. */
export const MAX_WHOLE_UPLOAD_BYTES = 64 * 1024;
/** How long a stream that was never written outlives its run. */
export const BLANK_STREAM_RETENTION_MS = 60_000;

/** What one SDK writer holds unacknowledged before it slows its source. */
export const MAX_WRITER_BUFFER_CHUNKS = 10_000;
export const MAX_WRITER_BUFFER_BYTES = 4 * 1024 * 1024;
/** By default a pipe sends a steady flow this often, unless `BULK_FLOW_BYTES` gather sooner. */
export const PACED_INTERVAL_MS = 100;
export const BULK_FLOW_BYTES = 64 * 1024;
export const MAX_WRITER_MESSAGES_IN_FLIGHT = 16;
export const MAX_WRITER_MESSAGE_BYTES = 2 * 1024 * 1024;
export const MAX_WRITER_SOCKETS = 1000;
/** The SDK closes a writer's socket that has been unused this long, or has owed an acknowledgement this long. */
export const WRITER_SOCKET_IDLE_MS = 15_000;
export const WRITER_SOCKET_PATIENCE_MS = 5000;
/** What the SDK holds for a local consumer: a pipe's own `stream`, or an input stream's unread values. */
export const MAX_LOCAL_BUFFER_CHUNKS = 100_000;
export const MAX_LOCAL_BUFFER_BYTES = 16 * 1024 * 1024;

export const streamSettings = {
  STREAM_MAX_BYTES: {
    about: "The most that one stream may hold.",
    kind: "integer",
    default: 300 * 1024 * 1024,
    min: 1,
    max: 8192 * 1024 * 1024,
  },
  STREAM_RETENTION: {
    about: "How long a stream is kept after its last record or the end of its run, whichever is later.",
    kind: "duration",
    default: "28d",
  },
  STREAM_DRAIN_TIMEOUT: {
    about: "How long an open upload may stay silent once its run has finished.",
    kind: "duration",
    default: "30s",
  },
  STREAM_POLL_TIMEOUT: {
    about: "How long a long poll of a stream is held open while nothing is written.",
    kind: "duration",
    default: "20s",
    minMs: 100,
  },
  STREAM_RESPONSE_LIFETIME: {
    about: "How long one SSE response lasts before its reader is told to reconnect.",
    kind: "duration",
    default: "15m",
  },
} as const satisfies SettingsTable;
