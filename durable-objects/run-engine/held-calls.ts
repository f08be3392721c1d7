import { Failure } from "../../shared/failure.ts";
import { MAX_HELD_CALLS } from "../../shared/limits.ts";
import type { Commit } from "./transaction.ts";

/** Long polls, each waiting for a change that concerns it. */
export class HeldCalls {
  readonly #checks = new Set<(commit: Commit) => void>();

  until<T>(check: (commit: Commit) => T | undefined, timeoutMs: number): Promise<T | undefined> {
    if (this.#checks.size >= MAX_HELD_CALLS) {
      throw new Failure(429, `An environment serves at most ${MAX_HELD_CALLS} long polls at once`);
    }
    return new Promise((resolve) => {
      const settle = (value?: T): void => {
        clearTimeout(timer);
        this.#checks.delete(onCommit);
        resolve(value);
      };
      const onCommit = (commit: Commit): void => {
        const value = check(commit);
        if (value !== undefined) settle(value);
      };
      const timer = setTimeout(settle, timeoutMs);
      this.#checks.add(onCommit);
    });
  }

  /** Skips commits that changed nothing. Each woken call makes one, so checking those would be quadratic. */
  notify(commit: Commit): void {
    if (commit.revision === undefined) return;
    for (const check of this.#checks) check(commit);
  }
}
