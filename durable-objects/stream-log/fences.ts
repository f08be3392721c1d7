import { BoundedMap } from "../../shared/bounded-map.ts";
import { DO_NOT_RETRY, Failure, staleAttempt } from "../../shared/failure.ts";
import type { AttemptRef } from "../../shared/runner-protocol.ts";
import type { ScopeMark } from "../../shared/withdrawal.ts";
import type { Sql } from "../support/sql.ts";

/** What a stream knows of one run that writes to it. */
interface Fence {
  lowestAttempt: number;
  /** The latest attempt whose end the engine has promised to tell of. */
  attachedAttempt: number;
  /** 1 once the engine knows that the run writes here with "replace". */
  replaces: number;
}

const NO_FENCE: Fence = { lowestAttempt: 0, attachedAttempt: -1, replaces: 0 };
const MAX_CACHED_FENCES = 256;

/** Which attempts, and which of their scopes, may still write to a stream. */
export class Fences {
  readonly #sql: Sql;
  readonly #recent = new BoundedMap<string, Fence>(MAX_CACHED_FENCES);

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  /** Whether the engine must be asked before this attempt writes. */
  isUnknown({ runId, attempt }: AttemptRef, replaces: boolean): boolean {
    const fence = this.#of(runId);
    if (attempt < fence.lowestAttempt) return false;
    return attempt > fence.attachedAttempt || (replaces && !fence.replaces);
  }

  /** Records the engine's answer. */
  attach({ runId, attempt }: AttemptRef, replaces: boolean, lowestAttempt: number): void {
    if (attempt < lowestAttempt) return this.raise({ runId, attempt: lowestAttempt });
    const fence = this.#of(runId);
    this.#save(runId, {
      lowestAttempt: Math.max(fence.lowestAttempt, attempt),
      attachedAttempt: Math.max(fence.attachedAttempt, attempt),
      replaces: replaces ? 1 : fence.replaces,
    });
  }

  /** From here on, the run's attempts before this one are refused. */
  raise({ runId, attempt }: AttemptRef): void {
    const fence = this.#of(runId);
    if (attempt > fence.lowestAttempt) this.#save(runId, { ...fence, lowestAttempt: attempt });
  }

  /** An upload that its writer has aborted may still be on its way, and must not outlast the withdrawal. */
  closeScopes({ runId, attempt }: AttemptRef, scopes: string[]): void {
    const query = "INSERT OR IGNORE INTO closed_scopes SELECT ?, ?, value FROM json_each(?)";
    this.#sql.run(query, runId, attempt, JSON.stringify(scopes));
  }

  /** Throws unless the attempt may write now. A writer that names no attempt always may. */
  admit(writer: AttemptRef | undefined, marks: ScopeMark[] = []): void {
    if (!writer) return;
    const { runId, attempt } = writer;
    if (attempt < this.#of(runId).lowestAttempt) throw staleAttempt(attempt);
    this.raise(writer);
    const query = "SELECT 1 FROM closed_scopes WHERE run_id = ? AND attempt = ? AND scope = ?";
    if (marks.some(([, scope]) => scope !== null && this.#sql.first(query, runId, attempt, scope))) {
      throw new Failure(409, "What this scope wrote has been withdrawn, so it may write no more", {
        code: "scope_withdrawn",
        headers: DO_NOT_RETRY,
      });
    }
  }

  #of(runId: string): Fence {
    let fence = this.#recent.get(runId);
    if (fence) return fence;
    fence = this.#sql.first<Fence>(
      `SELECT lowest_attempt AS lowestAttempt, attached_attempt AS attachedAttempt, replaces
       FROM fences WHERE run_id = ?`,
      runId,
    );
    if (fence) this.#recent.set(runId, fence);
    return fence ?? NO_FENCE;
  }

  #save(runId: string, fence: Fence): void {
    const { lowestAttempt, attachedAttempt, replaces } = fence;
    this.#sql.run(
      "INSERT OR REPLACE INTO fences VALUES (?, ?, ?, ?)",
      runId,
      lowestAttempt,
      attachedAttempt,
      replaces,
    );
    this.#recent.set(runId, fence);
  }
}
