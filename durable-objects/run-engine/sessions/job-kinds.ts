export const ABANDON_TURN_JOB = "session-abandon-turn";
export const ANNOUNCE_CLOSE_JOB = "session-announce-close";
export const PURGE_JOB = "session-purge";
export const DELETE_SNAPSHOT_JOB = "session-delete-snapshot";
