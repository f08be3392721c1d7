import { DEFAULT_MACHINE, MACHINES } from "../../shared/machines.ts";
import { attemptCountOf } from "../../shared/run.ts";
import type { TaskManifest } from "../../shared/tasks.ts";
import type { TaskRunContext } from "../../sdk/tasks/context.ts";
import type { Assignment } from "./execution.ts";

export function createContext({ start, environment }: Assignment, task: TaskManifest): TaskRunContext {
  const attempt = { number: attemptCountOf(start), startedAt: new Date() };
  const machine = start.machine ?? DEFAULT_MACHINE;
  return {
    attempt,
    run: {
      id: start.id,
      tags: start.tags ?? [],
      isTest: start.isTest ?? false,
      isReplay: start.replayOf !== undefined,
      createdAt: new Date(start.createdAt),
      startedAt: new Date(start.startedAt ?? attempt.startedAt),
      attempt,
      idempotencyKey: start.idempotencyKeyOptions?.key ?? start.idempotencyKey,
      idempotencyKeyScope: start.idempotencyKeyOptions?.scope,
      maxAttempts: start.maxAttempts,
      maxDuration: start.maxDurationSeconds,
      priority: start.priority,
      version: start.version,
      parentTaskRunId: start.parentId,
      rootTaskRunId: start.rootId,
    },
    task: { id: task.id, filePath: task.filePath ?? "" },
    queue: { id: start.queue, name: start.queue },
    environment: { id: environment.id, slug: environment.slug, type: environment.type },
    organization: environment.organization,
    project: environment.project,
    machine: { name: machine, ...MACHINES[machine] },
    batch: start.batchId === undefined ? undefined : { id: start.batchId },
  };
}
