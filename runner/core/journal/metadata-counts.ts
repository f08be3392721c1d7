import type { MetadataTarget } from "../../../sdk/tasks/current-attempt.ts";
import type { JournalEntry } from "../../../shared/journal.ts";
import { MAX_METADATA_OPERATIONS } from "../../../shared/limits.ts";
import type { MetadataOperation } from "../../../shared/metadata.ts";
import { hash } from "./fingerprint.ts";
import { METADATA_KEY_PREFIX } from "./records.ts";

/**
 * Keeps a replay from applying metadata changes again. The journal holds how many of each sort were applied, by
 * scope, target, type and key, and a replay leaves out that many. Counting needs neither equal values nor an order.
 */
export class MetadataCounts {
  readonly #toSkip = new Map<string, number>();
  readonly #unrecorded = new Map<string, number>();

  load(entries: string[]): void {
    for (const json of entries) {
      for (const [sort, count] of JSON.parse(json) as [string, number][]) {
        this.#toSkip.set(sort, (this.#toSkip.get(sort) ?? 0) + count);
      }
    }
  }

  get isSkipping(): boolean {
    return this.#toSkip.size > 0;
  }

  /** From here on the code is doing what it has not done before. */
  stopSkipping(): void {
    this.#toSkip.clear();
  }

  /** Whether an earlier attempt applied the change. If not, it is counted as applied. */
  isRepeat(scope: string, target: MetadataTarget, operation: MetadataOperation): boolean {
    const sort = hash(`${scope} ${target} ${operation.type} ${"key" in operation ? operation.key : ""}`);
    const left = this.#toSkip.get(sort) ?? 0;
    if (left > 0) {
      this.#toSkip.set(sort, left - 1);
      return true;
    }
    const count = this.#unrecorded.get(sort) ?? 0;
    if (count > 0 || this.#unrecorded.size < MAX_METADATA_OPERATIONS) this.#unrecorded.set(sort, count + 1);
    return false;
  }

  takeEntry(name: string): JournalEntry | undefined {
    if (this.#unrecorded.size === 0) return undefined;
    const record = JSON.stringify([...this.#unrecorded]);
    this.#unrecorded.clear();
    return { key: METADATA_KEY_PREFIX + name, record };
  }
}
