/** Seven days. */
export const DASHBOARD_SESSION_LIFE_MS = 604_800_000;
/** One day. */
export const DASHBOARD_LINK_LIFE_MS = 86_400_000;
export const MAX_SIGN_IN_BODY_BYTES = 8192;

/** A page keeps the newest chunks of a stream that fit both limits. */
export const MAX_VIEWED_CHUNKS = 250_000;
export const MAX_VIEWED_CHARACTERS = 32_000_000;

export const DASHBOARD_PAGE_SIZE = 25;
export const MAX_ACTIVITY_TASKS = 6;
export const MAX_UNDECLARED_SHOWN = 100;
export const MAX_WAITS_SHOWN = 5;

export const MAX_MEMBERS = 500;
export const DEFAULT_INVITATION_LIFE = "7d";
/** Thirty days. */
export const MAX_INVITATION_LIFE_MS = 2_592_000_000;
/** Thirty days, which start again whenever the member uses the dashboard. */
export const MEMBER_SESSION_LIFE_MS = 2_592_000_000;
/** How long a stream that is already open may go on after its reader is revoked. */
export const MEMBER_RECHECK_MS = 2000;
export const MAX_WAITING_RUNS_SHOWN = 3;
