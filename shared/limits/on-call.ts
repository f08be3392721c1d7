import type { SettingsTable } from "../setting.ts";

// Bulk actions.
export const MAX_BULK_RUNS = 250_000;
export const MAX_BULK_BODY_BYTES = 4_194_304;
export const MAX_PENDING_BULK_ACTIONS = 10;
export const MAX_BULK_ACTIONS_KEPT = 200;
export const MAX_BULK_FAILURES_KEPT = 20;
export const BULK_PAGE_RUNS = 250;
/** The engine serves other work for at least this long between two pages. */
export const BULK_PAUSE_MS = 100;

// Alerts.
export const MAX_ALERT_RULES = 20;
/** The first failure waits this long for others, so that a burst begins with one message. */
export const ALERT_GATHER_MS = 5000;
export const MAX_ALERT_CHECK_INTERVAL_MS = 60_000;
/** Error groups, or queues, that one message names. */
export const MAX_ALERT_ITEMS = 10;
export const MAX_ALERT_TEXT_LENGTH = 300;
export const MAX_ALERT_ATTEMPTS = 12;
export const MAX_ALERT_BACKOFF_MS = 3_600_000;
export const ALERT_TIMEOUT_MS = 10_000;
export const MAX_PENDING_ALERTS_PER_RULE = 5;
export const MAX_ALERTS_KEPT = 200;
/** An error group that has not been seen for this long is new again. */
export const ERROR_GROUP_MEMORY_MS = 2_592_000_000;
export const MAX_KNOWN_ERROR_GROUPS = 5000;

export const alertSettings = {
  ALLOW_PRIVATE_WEBHOOKS: {
    kind: "text",
    default: "false",
    oneOf: ["true", "false"],
    about: "Whether an alert may call a private or loopback address. `tideway dev` turns it on.",
  },
} as const satisfies SettingsTable;
