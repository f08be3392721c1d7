import type { SettingsTable } from "../setting.ts";

// What a caller may send.
/** A session's `triggerConfig` and `metadata` together, as JSON. */
export const MAX_SESSION_BYTES = 262_144;
export const MAX_SESSION_TYPE_LENGTH = 64;
export const MAX_SESSION_IDLE_SECONDS = 3600;
export const MAX_CHANNEL_NAME_LENGTH = 128;
export const MAX_PART_ID_LENGTH = 128;
export const MAX_SESSION_APPEND_BYTES = 1_048_576;
/** One batch of records, counted as S2 counts them. */
export const MAX_SESSION_BATCH_RECORDS = 1000;
export const MAX_SESSION_BATCH_BYTES = 1_048_576;
/** The same batch as a request body, where JSON escapes it once more. */
export const MAX_SESSION_BATCH_BODY_BYTES = 4_194_304;
/** The record cap less 1 KiB for headers: the most that a writer puts in one record's body. */
export const MAX_CHAT_CHUNK_BYTES = 1_047_552;
export const MAX_CHAT_MESSAGE_DEPTH = 256;
/** The transcript route parses a snapshot whole, in an isolate of 128 MB. */
export const MAX_SNAPSHOT_BYTES = 8_388_608;
/** Records on `.in` that a chat's agent has yet to answer, all of which it holds in memory. */
export const MAX_UNANSWERED_INPUTS = 100;

// Lifetimes.
export const SESSION_TOKEN_TTL_MS = 3_600_000;
export const S2_TOKEN_TTL_MS = 86_400_000;
export const SNAPSHOT_URL_TTL_MS = 300_000;
/** A snapshot that a newer one has replaced stays this long for readers who are fetching it. */
export const REPLACED_SNAPSHOT_TTL_MS = 60_000;
/** Runs started in a row for a message that each leaves unanswered, before the turn is failed. */
export const MAX_SESSION_RESTARTS = 3;

// The SDK.
/** Bytes that a writer queues before it holds its source back. */
export const MAX_SESSION_WRITER_BYTES = 4_194_304;
/** How long a finished turn stays on `.out` at least, for readers who are behind. */
export const TURN_TRIM_DELAY_MS = 60_000;
/** One turn's chunks as JSON. An endless answer would otherwise fill the runner's memory, and `.out` for good. */
export const MAX_ANSWER_LENGTH = 33_554_432;
/** A tool call's messages travel in its run's metadata up to this size, and above it as a stored packet. */
export const MAX_INLINE_TOOL_MESSAGES_BYTES = 4096;
export const DEFERRED_WORK_TIMEOUT_MS = 5000;
/** Idle timeouts in a row after which the transport stops waiting for an answer. */
export const MAX_SILENT_READS = 5;

export const sessionSettings = {
  CLOSED_SESSION_RETENTION: {
    kind: "duration",
    default: "30d",
    about: "How long a session and its history are kept after it is closed or expires.",
  },
} as const satisfies SettingsTable;
