import { MACHINE_HEAP_SHARE } from "../../../shared/limits.ts";
import { MACHINES, type MachineName } from "../../../shared/machines.ts";
import type { Child } from "./child.ts";
import type { LoadRequest } from "./messages.ts";

/** One version's processes. */
export interface Fleet {
  readonly request: LoadRequest;
  readonly children: Set<Child>;
  /** What a process takes once it has loaded. */
  loadedBytes: number;
  loadFailures: number;
  /** Some of its tasks run alone. */
  isolates?: boolean;
  isCurrent?: boolean;
  /** The kind of idle process to keep ready while the version is current. */
  spare?: { heapMegabytes: number | undefined; notBefore: number };
}

/** The kind of process that an attempt needs, and since when. */
export interface Need {
  fleet: Fleet;
  isAlone: boolean;
  heapMegabytes: number | undefined;
  since: number;
}

export function heapOf(machine: MachineName | undefined): number | undefined {
  return machine && Math.floor(MACHINES[machine].memory * 1024 * MACHINE_HEAP_SHARE);
}

/** A shared process keeps what its runs leave in it, so it must be one that no lone run has used. */
export function suits(child: Child, { isAlone, heapMegabytes }: Need): boolean {
  return !child.isRetired && child.heapMegabytes === heapMegabytes && (isAlone || child.startedCount === 0);
}

/** It holds only waiting runs, and is not where new ones go. */
export function isEvictable(child: Child): boolean {
  return (
    (child.state === "alone" || child.state === "shared") && !child.isSharing && child.executingCount === 0
  );
}

export function executingIn({ children }: Fleet): number {
  let count = 0;
  for (const child of children) count += child.executingCount;
  return count;
}
