/** The engine's runs and snapshots, in the shapes that the official CLI checks its responses against. */
import { spanIdOf, traceIdOf, traceparentOf } from "../../shared/trace.ts";
import { z } from "zod";
import type { CliSnapshot } from "../../durable-objects/run-engine/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { DEFAULT_MACHINE, MACHINES } from "../../shared/machines.ts";
import { JSON_TYPE } from "../../shared/packets.ts";
import type { Run } from "../../shared/run.ts";
import type { TaskManifest } from "../../shared/tasks.ts";
import type { WaitResult } from "../../shared/waitpoints.ts";

// The CLI wants ids for what the engine knows as a version and as a run's count of transitions.

export function workerId(version: string): string {
  return `worker_${version}`;
}

export const VersionOfWorker = z
  .string()
  .regex(/^worker_[\d.]{1,32}$/, "must be the id of a registered worker")
  .transform((id) => id.slice(workerId("").length));

export function snapshotId(snapshot: number): string {
  return `snapshot_${snapshot}`;
}

export const SnapshotOfId = z
  .string()
  .regex(/^snapshot_\d{1,15}$/, "must be the id of a snapshot")
  .transform((id) => Number(id.slice(id.indexOf("_") + 1)));

/** The protocol has an internal and a public id for everything. Tideway has one. */
function ids(id: string): { id: string; friendlyId: string } {
  return { id, friendlyId: id };
}

function machineOf({ machine = DEFAULT_MACHINE }: Run): object {
  return { name: machine, ...MACHINES[machine], centsPerMs: 0 };
}

/** The project's exporters put the run's spans under the `external` one. */
function traceContextOf(run: Run): object {
  const traceparent = traceparentOf({ traceId: traceIdOf(run), spanId: spanIdOf(run.id) });
  return { traceparent, external: run.traceparent && { traceparent: run.traceparent } };
}

export function snapshotMessage({ run, snapshot, executionStatus }: CliSnapshot): {
  snapshot: object;
  run: object;
} {
  return {
    snapshot: {
      ...ids(snapshotId(snapshot)),
      executionStatus,
      description: `The run is ${run.status}`,
      createdAt: new Date(run.updatedAt),
    },
    run: { ...ids(run.id), status: run.status, attemptNumber: run.attempt },
  };
}

export function dequeuedMessage(dequeued: CliSnapshot, environment: Environment): object {
  const { run } = dequeued;
  const { version = "" } = run;
  return {
    version: "1",
    snapshot: snapshotMessage(dequeued).snapshot,
    dequeuedAt: new Date(run.updatedAt),
    completedWaitpoints: [],
    backgroundWorker: { ...ids(workerId(version)), version },
    deployment: {},
    run: {
      ...ids(run.id),
      isTest: run.isTest ?? false,
      isReplay: run.replayOf !== undefined,
      machine: machineOf(run),
      attemptNumber: run.attempt + 1,
      masterQueue: environment.id,
      traceContext: traceContextOf(run),
    },
    environment: { id: environment.id, type: environment.type },
    organization: { id: environment.organization.id },
    project: { id: environment.project.id },
  };
}

/** What the task's process is given, and from which it makes `ctx`. */
export function executionMessage(run: Run, task: TaskManifest | undefined, environment: Environment): object {
  return {
    attempt: { number: run.attempt, startedAt: new Date(run.attempts?.at(-1)?.startedAt ?? run.updatedAt) },
    run: {
      id: run.id,
      payload: run.payload.data ?? "",
      payloadType: run.payload.type,
      tags: run.tags ?? [],
      isTest: run.isTest ?? false,
      isReplay: run.replayOf !== undefined,
      createdAt: new Date(run.createdAt),
      startedAt: new Date(run.startedAt ?? run.updatedAt),
      idempotencyKey: run.idempotencyKeyOptions?.key ?? run.idempotencyKey,
      idempotencyKeyScope: ["run", "attempt", "global"].find((it) => it === run.idempotencyKeyOptions?.scope),
      maxAttempts: run.maxAttempts,
      maxDuration: run.maxDurationSeconds,
      version: run.version,
      metadata: run.metadata,
      priority: run.priority,
      parentTaskRunId: run.parentId,
      rootTaskRunId: run.rootId,
      durationMs: run.durationMs,
      traceContext: traceContextOf(run),
      realtimeStreamsVersion: "v2",
    },
    task: { id: run.task, filePath: task?.filePath ?? "" },
    queue: { id: run.queue, name: run.queue },
    environment: { id: environment.id, slug: environment.slug, type: environment.type },
    organization: environment.organization,
    project: environment.project,
    machine: machineOf(run),
    batch: run.batchId === undefined ? undefined : { id: run.batchId },
  };
}

export function completedWaitpoint(result: WaitResult): object {
  const { kind, id, batchId, index, error } = result;
  const output = error ? { data: JSON.stringify(error), type: JSON_TYPE } : result.output;
  return {
    ...ids(id),
    type: kind,
    index,
    completedAt: new Date(result.completedAt),
    completedByTaskRun: kind === "RUN" ? { ...ids(id), batch: batchId && ids(batchId) } : undefined,
    output: output?.data,
    outputType: output?.type,
    outputIsError: !result.ok,
  };
}
