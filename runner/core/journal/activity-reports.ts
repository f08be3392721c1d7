/** Tells the engine, and the run's clock, what `Activity` finds: that the code is executing, or only waiting. */
import type { Activity } from "./activity.ts";
import type { EndedWaits } from "./ended-waits.ts";
import type { JournalWriter } from "./writer.ts";

export interface ActivityHost {
  /** Whether the code is executing, for the run's clock. */
  onExecuting(isExecuting: boolean): void;
  /** Whether the engine has taken the run's slot back. */
  onWaiting(isWaiting: boolean): void;
}

export class ActivityReports {
  /** The code has had a new result since it last called for a wait. */
  mayHaveMovedOn = false;
  /** The attempt has done no more than replay a run that was waiting. */
  hasOnlyReplayed = false;
  readonly #host: ActivityHost;
  readonly #activity: Activity;
  readonly #ended: EndedWaits;
  readonly #writer: JournalWriter;
  /** What the engine was last told. `unclear`: it has learnt of a wait or its end since. */
  #told: "busy" | "waiting" | "unclear" = "busy";
  #resumeCount = 0;

  constructor(host: ActivityHost, activity: Activity, ended: EndedWaits, writer: JournalWriter) {
    this.#host = host;
    this.#activity = activity;
    this.#ended = ended;
    this.#writer = writer;
  }

  get isWaiting(): boolean {
    return this.#told === "waiting";
  }

  /** The engine knows of a wait, and must be told whether the code goes on without it. */
  noteWait(): void {
    this.#told = "unclear";
  }

  noteResume(): void {
    this.#resumeCount++;
    this.#told = "unclear";
    this.#host.onWaiting(false);
  }

  /** No call is on its way to a wait, and no result on its way to the code. */
  get isSettled(): boolean {
    return this.#activity.inTransit.size === 0 && !this.#ended.isFetching;
  }

  async report(): Promise<void> {
    const { hasWaiters } = this.#ended;
    const { isSettled } = this;
    const isBlocked = hasWaiters && (await this.#activity.isBlocked());
    this.#host.onExecuting(!isBlocked);
    if (!isBlocked) {
      // With no wait open, the engine sees for itself that a run which has a slot is executing.
      if (this.#told === "busy" || (this.#told === "unclear" && !hasWaiters)) return;
      this.#told = "busy";
      this.#host.onWaiting(false);
      return this.#writer.tell({ activity: "busy" });
    }
    if (!isSettled || this.isWaiting) return;
    this.#told = "waiting";
    const resumeCount = this.#resumeCount;
    // An unsure run that loses its runner is replayed at once. That replay must be sure, or it would never rest.
    const { isCertain, mayHaveCompany } = this.#activity;
    const isUnsure =
      (this.mayHaveMovedOn && !isCertain) || (mayHaveCompany && !this.hasOnlyReplayed) || undefined;
    this.#writer.tell({ activity: { lastEnd: Math.max(this.#ended.lastEnd ?? 0, 0), isUnsure } }, () => {
      if (this.isWaiting && resumeCount === this.#resumeCount) this.#host.onWaiting(true);
    });
  }
}
