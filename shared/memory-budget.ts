/**
 * Cloudflare gives an isolate 128 MB, for all of its requests and objects together. A limit on each request
 * does not keep their sum under that, so whatever holds a client's bytes leases them from a budget here.
 */
import { backoffMs, sleep } from "./backoff.ts";
import { SECOND } from "./durations.ts";
import { Failure } from "./failure.ts";
import { ISOLATE_BODY_BYTES, ISOLATE_SMALL_BODY_BYTES, MEMORY_WAIT_MS, SMALL_BODY_BYTES } from "./limits.ts";

/** An invocation can be cancelled without running any more code, so a lease that is not renewed lapses. */
const LEASE_LIFE_MS = 15 * SECOND;
const RENEWAL_MS = 5 * SECOND;

export function outOfMemory(): Failure {
  return new Failure(503, "Tideway is holding too much for other requests; try again shortly", {
    code: "unavailable",
    headers: { "retry-after": "1" },
  });
}

export interface Lease {
  /** Holds this many bytes in all, and renews the lease. Returns false, and holds what it did, if they do not fit. */
  resize(bytes: number): boolean;
  /** As `resize`, but waits for room, and in the end throws a 503. */
  waitFor(bytes: number): Promise<void>;
  renew(): void;
  release(): void;
}

interface Holding {
  bytes: number;
  renewedAt: number;
}

export class MemoryBudget {
  readonly #capacityBytes: number;
  readonly #holdings = new Set<Holding>();
  #heldBytes = 0;
  #sweptAt = 0;

  constructor(capacityBytes: number) {
    this.#capacityBytes = capacityBytes;
  }

  get freeBytes(): number {
    const now = Date.now();
    if (now - this.#sweptAt >= SECOND) {
      this.#sweptAt = now;
      for (const holding of this.#holdings)
        if (now - holding.renewedAt > LEASE_LIFE_MS) this.#set(holding, 0);
    }
    return this.#capacityBytes - this.#heldBytes;
  }

  /** It starts empty. One that is larger than a small body renews itself for as long as its invocation lives. */
  lease(): Lease {
    const holding: Holding = { bytes: 0, renewedAt: 0 };
    let timer: ReturnType<typeof setInterval> | undefined;
    const renew = (): void => void (holding.renewedAt = Date.now());
    const resize = (bytes: number): boolean => {
      renew();
      if (bytes > holding.bytes && bytes - holding.bytes > this.freeBytes) return false;
      this.#set(holding, bytes);
      if (bytes > SMALL_BODY_BYTES) timer ??= setInterval(renew, RENEWAL_MS);
      else if (timer !== undefined) {
        clearInterval(timer);
        timer = undefined;
      }
      return true;
    };
    const waitFor = async (wantedBytes: number): Promise<void> => {
      // One that is larger than the whole budget is served alone.
      const bytes = Math.min(wantedBytes, this.#capacityBytes);
      const giveUpAt = Date.now() + MEMORY_WAIT_MS;
      // It polls, since a promise must not be settled by another request.
      for (let tries = 1; !resize(bytes); tries++) {
        if (Date.now() >= giveUpAt) throw outOfMemory();
        await sleep(backoffMs(tries, 10, 200, Math.random));
      }
    };
    return { resize, waitFor, renew, release: () => void resize(0) };
  }

  #set(holding: Holding, bytes: number): void {
    this.#heldBytes += bytes - holding.bytes;
    holding.bytes = bytes;
    if (bytes > 0) this.#holdings.add(holding);
    else this.#holdings.delete(holding);
  }
}

export const bodyMemory = new MemoryBudget(ISOLATE_BODY_BYTES);
/** Apart, so that large bodies never hold up ordinary calls. */
export const smallBodyMemory = new MemoryBudget(ISOLATE_SMALL_BODY_BYTES);
