import type { MetadataOperation, MetadataUpdate } from "../../shared/metadata.ts";
import type { MetadataTarget } from "../../sdk/tasks/current-attempt.ts";

const FIELDS = { self: "operations", parent: "parentOperations", root: "rootOperations" } as const;

interface Entry {
  target: MetadataTarget;
  operation: MetadataOperation;
  bytes: number;
}

/** One operation with the effect of both, if there is one. Only whole numbers add up the same in any order. */
function merged(earlier: MetadataOperation, later: MetadataOperation): MetadataOperation | undefined {
  if (later.type === "set") return later;
  if (later.type !== "increment" || (earlier.type !== "increment" && earlier.type !== "set"))
    return undefined;
  if (!Number.isSafeInteger(earlier.value) || !Number.isSafeInteger(later.value)) return undefined;
  const value = (earlier.value as number) + later.value;
  return Number.isSafeInteger(value) ? { ...earlier, value } : undefined;
}

/** Operations not yet sent. A loop that keeps setting or incrementing the same keys does not make it grow. */
export class MetadataQueue {
  #entries: Entry[] = [];
  /** The last entry for each target and key, since the last operation that might touch any key. */
  readonly #latest = new Map<string, Entry>();

  get isEmpty(): boolean {
    return this.#entries.length === 0;
  }

  get bytes(): number {
    return this.#entries.reduce((total, entry) => total + entry.bytes, 0);
  }

  push(target: MetadataTarget, operation: MetadataOperation, bytes: number): void {
    const entry = { target, operation, bytes };
    if (operation.type === "update") {
      this.#entries = [...this.#entries.filter((earlier) => earlier.target !== target), entry];
      this.#latest.clear();
      return;
    }
    const slot = `${target}:${operation.key}`;
    const earlier = this.#latest.get(slot);
    const both = earlier && merged(earlier.operation, operation);
    if (earlier && both) {
      Object.assign(earlier, { operation: both, bytes });
      return;
    }
    // A path may overlap any other key, so nothing merges across one.
    const previous = this.#entries.at(-1)?.operation;
    if (isPath(operation) || (previous && isPath(previous))) this.#latest.clear();
    this.#latest.set(slot, entry);
    this.#entries.push(entry);
  }

  /** The queued changes to the run's own metadata. */
  own(): MetadataOperation[] {
    return this.#entries.filter((entry) => entry.target === "self").map((entry) => entry.operation);
  }

  /** Removes the oldest operations: as many as fit, and at least one. */
  take(limitBytes: number): MetadataUpdate {
    const update = { operations: [], parentOperations: [], rootOperations: [] } as Record<
      (typeof FIELDS)[MetadataTarget],
      MetadataOperation[]
    >;
    let count = 0;
    let bytes = 0;
    for (const entry of this.#entries) {
      bytes += entry.bytes;
      if (count > 0 && bytes > limitBytes) break;
      update[FIELDS[entry.target]].push(entry.operation);
      count++;
    }
    this.#entries.splice(0, count);
    this.#latest.clear();
    return update;
  }
}

function isPath(operation: MetadataOperation): boolean {
  return operation.type !== "update" && operation.key.startsWith("$.");
}
