import type { SettingsTable } from "../setting.ts";

export const SUBSCRIPTION_HUBS = 4;
/** A hub that is asked more often than this in a second sends some subscribers to the others. */
export const HUB_REQUESTS_PER_SECOND = 400;
/** Each has a timer, and an object may have 10,000. */
export const MAX_POLLS_PER_HUB = 8000;
/** More than the polls, so that one which nobody waits on can always be dropped. */
export const MAX_TOPICS_PER_HUB = 10_000;
/** Characters of the runs that a hub keeps. All of an environment's hubs may share one isolate. */
export const MAX_HUB_CHARACTERS = 6_291_456;
export const HUB_MESSAGE_CHARACTERS = 1_048_576;
/** How often a hub tests its socket and drops what is unused. An idle object hibernates after 10 s. */
export const HUB_CHECK_INTERVAL_MS = 8000;
export const HUB_ANSWER_TIMEOUT_MS = 15_000;
/** A run is then read afresh, so that a deletion by retention is noticed. */
export const TOPIC_LIFE_MS = 600_000;
/** Streams of one run that are not listed on it, beyond which a public token cannot wait for another. */
export const MAX_AWAITED_STREAMS = 100;
export const ENGINE_BURST_SECONDS = 2;

export const subscriptionSettings = {
  RUN_ENGINE_REQUEST_BUDGET: {
    kind: "integer",
    default: 800,
    min: 1,
    about: "Requests a second to an environment's engine, beyond which it refuses reads.",
  },
} as const satisfies SettingsTable;
