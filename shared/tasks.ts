import type { RetryOptions } from "./backoff.ts";
import type { EnvironmentType } from "./environment.ts";
import type { MachineName } from "./machines.ts";
import type { FlowControl } from "./flow-control.ts";

export interface ConcurrencyBounds {
  /** Runs executing at once with the same concurrency key. Runs without a key share one pool. */
  perKey?: number;
  total?: number;
}

export interface QueueManifest {
  name: string;
  /** Applies to each concurrency key separately. */
  concurrencyLimit?: number | null;
  combinedConcurrencyLimit?: number | null;
}

/** What the engine needs to know of a task. */
export interface TaskManifest extends FlowControl {
  id: string;
  description?: string;
  filePath?: string;
  queue?: Partial<QueueManifest>;
  concurrency?: { inline?: ConcurrencyBounds; limits?: string[] };
  retry?: RetryOptions & { outOfMemory?: { machine?: MachineName } };
  machine?: { preset?: MachineName };
  /** Seconds. */
  maxDuration?: number;
  /** A duration, or seconds. */
  ttl?: string | number;
  /** `schedule` or `agent` for those kinds of task. */
  triggerSource?: string;
  schedule?: { cron: string; timezone: string; environments?: EnvironmentType[]; window?: string };
}

/** One build of a project's tasks. Builds with the same hash are the same version. */
export interface BuildManifest {
  contentHash: string;
  tasks: TaskManifest[];
  queues?: QueueManifest[];
  concurrencyLimits?: (ConcurrencyBounds & { name: string })[];
}
