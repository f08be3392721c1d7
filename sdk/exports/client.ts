export type {
  ConcurrencyLimitItem,
  ConcurrencyLimitKeyItem,
  ListedRun,
  QueueItem,
  Schedule,
  TokenItem,
} from "../../shared/api-objects.ts";
export type { PublicRunStatus as RunStatus } from "../../shared/run.ts";
export { auth, type PublicTokenOptions, type TokenScopes, type TriggerTokenOptions } from "../client/auth.ts";
export { concurrencyLimits } from "../client/concurrency-limits.ts";
export { queues } from "../client/queues.ts";
export type { RealtimeRun, RetrieveRunResult } from "../client/run-types.ts";
export { type ListRunsOptions, type ReplayOptions, runs } from "../client/runs.ts";
export type { RunSubscription } from "../client/subscription.ts";
export { TriggerClient } from "../client/trigger-client.ts";
