import type { EnvironmentType } from "../../shared/environment.ts";
import type { MachineName } from "../../shared/machines.ts";

/** The `ctx` that `run` and every hook receive. */
export interface TaskRunContext {
  attempt: { number: number; startedAt: Date };
  run: {
    id: string;
    tags: string[];
    isTest: boolean;
    /** Whether `runs.replay` made this run from another. */
    isReplay: boolean;
    createdAt: Date;
    startedAt: Date;
    /** The same as `ctx.attempt`. */
    attempt: TaskRunContext["attempt"];
    idempotencyKey?: string;
    idempotencyKeyScope?: string;
    maxAttempts?: number;
    /** Seconds. */
    maxDuration?: number;
    priority?: number;
    version?: string;
    parentTaskRunId?: string;
    rootTaskRunId?: string;
  };
  task: { id: string; filePath: string };
  queue: { id: string; name: string };
  environment: { id: string; slug: string; type: EnvironmentType };
  organization: { id: string; slug: string; name: string };
  project: { id: string; ref: string; slug: string; name: string };
  /** `memory` is in gigabytes. */
  machine: { name: MachineName; cpu: number; memory: number };
  batch?: { id: string };
}
