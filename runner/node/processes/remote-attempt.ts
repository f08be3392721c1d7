import type { StoredWrite } from "../../../shared/journal.ts";
import { internalError, type RunError } from "../../../shared/run.ts";
import type { AttemptResult } from "../../../shared/runner-protocol.ts";
import type { Assignment, Execution, HostEvents } from "../../core/execution.ts";

/** Where an attempt is: in the pool's queue, and then in a process. */
export interface AttemptPlace {
  tell(attempt: RemoteAttempt, message: { type: "resume" } | { type: "stored"; answer: StoredWrite }): void;
  cancel(attempt: RemoteAttempt): void;
  abandon(attempt: RemoteAttempt): void;
}

const CANCELLED = internalError("TASK_RUN_CANCELLED", "The run was cancelled");

let lastKey = 0;

/** A supervisor's handle on an attempt that another process executes. It tells the runner of one ending at most. */
export class RemoteAttempt implements Execution {
  readonly key: number = ++lastKey;
  readonly assignment: Assignment;
  readonly events: HostEvents;
  /** Undefined once it has ended. */
  place: AttemptPlace | undefined;
  isCancelled = false;
  #onGone: (() => void) | undefined;

  constructor(assignment: Assignment, events: HostEvents) {
    this.assignment = assignment;
    this.events = events;
  }

  get isAbandoned(): boolean {
    return this.#onGone !== undefined;
  }

  resume(): void {
    this.place?.tell(this, { type: "resume" });
  }

  stored(answer: StoredWrite): void {
    this.place?.tell(this, { type: "stored", answer });
  }

  cancel(): void {
    if (this.isCancelled) return;
    this.isCancelled = true;
    this.place?.cancel(this);
  }

  abandon(): Promise<void> {
    return new Promise((resolve) => {
      this.#onGone = resolve;
      if (this.place) this.place.abandon(this);
      else resolve();
    });
  }

  finish(result: AttemptResult): void {
    this.#end(() => this.events.onResult(result));
  }

  fail(error: RunError, excuse?: "shared"): void {
    const { id: runId, attempt } = this.assignment.start;
    this.finish({
      runId,
      attempt,
      ok: false,
      ...(this.isCancelled ? { error: CANCELLED } : { error, excuse }),
    });
  }

  /** Hands the run back at no cost to it. */
  giveBack(reason?: string, excuse?: "full"): void {
    if (this.isCancelled) this.fail(CANCELLED);
    else this.#end(() => this.events.onReturned(reason, excuse));
  }

  #end(report: () => void): void {
    if (!this.place) return;
    this.place = undefined;
    (this.#onGone ?? report)();
  }
}
