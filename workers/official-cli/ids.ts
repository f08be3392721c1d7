/** The CLI wants ids for what the engine knows as a version and as a run's count of transitions. */
import { z } from "zod";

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
