import { BULK_FLOW_BYTES, PACED_INTERVAL_MS } from "../../shared/limits.ts";
import type { Wakeup } from "./buffer.ts";

/**
 * When a writer may next send. A number is the least time between sends. `auto` spaces out only a steady
 * trickle, whose every commit would be a billed row: not a first chunk, one after a pause, or a bulk flow.
 */
export class Pace {
  readonly #isAuto: boolean;
  readonly #intervalMs: number;
  #lastSentAt = -Infinity;
  #lastChunkAt = -Infinity;
  #heldBytes = 0;
  #isUrgent = false;

  constructor(interval: number | "auto") {
    this.#isAuto = interval === "auto";
    this.#intervalMs = interval === "auto" ? PACED_INTERVAL_MS : interval;
  }

  get waitMs(): number {
    const elapsedMs = Date.now() - this.#lastSentAt;
    // A clock that was set back must not hold chunks until it catches up.
    return this.#isUrgent || elapsedMs < 0 ? 0 : this.#intervalMs - elapsedMs;
  }

  /** Resolves after `waitMs`, or sooner if woken. */
  async wait(wakeup: Wakeup): Promise<void> {
    const timer = setTimeout(() => wakeup.fire(), this.waitMs);
    await wakeup.next();
    clearTimeout(timer);
  }

  /** Returns true if this chunk cuts the wait short. */
  noteChunk(bytes: number): boolean {
    if (!this.#isAuto) return false;
    const now = Date.now();
    const isAfterPause = now - this.#lastChunkAt >= this.#intervalMs;
    this.#lastChunkAt = now;
    if (this.#isUrgent) return false;
    this.#heldBytes += bytes;
    return (this.#isUrgent = isAfterPause || this.#heldBytes >= BULK_FLOW_BYTES);
  }

  noteSent({ leftSome }: { leftSome: boolean }): void {
    this.#lastSentAt = Date.now();
    this.#heldBytes = 0;
    this.#isUrgent = this.#isAuto && leftSome;
  }
}
