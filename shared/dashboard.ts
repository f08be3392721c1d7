/** What the dashboard's own routes send to its page. They ship together, so this is not a public API. */
import type { TokenUsage } from "./token-usage.ts";
import type { BatchSummary } from "./batches.ts";
import type { EnvironmentType } from "./environment.ts";
import type { Role } from "./members.ts";
import type { Run } from "./run.ts";
import type { TaskManifest } from "./tasks.ts";
import type { Token } from "./waitpoints.ts";

export interface EnvironmentChoice {
  id: string;
  slug: string;
  type: EnvironmentType;
  project: string;
  projectRef: string;
  organization: string;
  organizationSlug: string;
  /** Of whoever is signed in. */
  role: Role;
  memberName?: string;
}

/** Runs that count as queued, and wait for a runner to declare their task, queue or named limit. */
export interface UndeclaredWork {
  task: string;
  queue: string;
  queued: number;
}

/** What can execute runs at this moment, and how busy it is. */
export interface Workforce {
  running: number;
  queued: number;
  concurrencyLimit: number;
  longestWaitMs: number;
  tasks: (TaskManifest & { version: string })[];
  undeclared: UndeclaredWork[];
  runners: {
    id: string;
    name: string;
    version: string;
    /** 0 while it drains. */
    concurrency: number;
    isConnected: boolean;
    connectedAt: number;
    running: number;
    tasks: string[];
  }[];
  endpoints: { url: string; version: string; unansweredWakeUps: number }[];
  runningOnOfficialCli: number;
}

export interface RunView {
  run: Run;
  /** The first of the runs, batches and tokens that it is waiting for. */
  waits: { target: string; token?: Pick<Token, "kind" | "timeoutAt"> }[];
}

/** For each token, the first of the runs that are waiting on it. */
export type WaitingRuns = { tokenId: string; runIds: string[]; hasMore: boolean }[];

export interface BatchList {
  batches: BatchSummary[];
  next?: string;
}

/** The spans that the overview offers, each as so many buckets of a round length. */
export const ACTIVITY_PERIODS = {
  "15m": { buckets: 60, bucketMs: 15_000 },
  "1h": { buckets: 60, bucketMs: 60_000 },
  "24h": { buckets: 72, bucketMs: 1_200_000 },
  "7d": { buckets: 84, bucketMs: 7_200_000 },
};

export type ActivityPeriod = keyof typeof ACTIVITY_PERIODS;

export interface ActivitySpan {
  fromMs: number;
  bucketMs: number;
  buckets: number;
}

export interface TaskActivity {
  task: string;
  finished: number;
  failed: number;
  /** From first start to end. Null if none of its runs started. */
  medianMs: number | null;
}

export type TaskUsage = TokenUsage & { task: string };

/** Each list of counts has one for every bucket. */
export interface Activity extends ActivitySpan {
  completed: number[];
  failed: number[];
  canceled: number[];
  /** The most runs that were due but not yet started, at the end of any second in the bucket. */
  queueDepth: number[];
  /** Those with the most finished runs. */
  tasks: TaskActivity[];
  usage: TaskUsage[];
}
