/**
 * How far a replay has come. Results are delivered in the order that they first were, and each only once the calls
 * that preceded it have been made again. So code that depends on nothing else takes the same path, and a race has
 * the same winner. It does no I/O and keeps no time.
 */
import { REPLAY_RACE_PATIENCE_MS, REPLAY_SKIP_PATIENCE_MS } from "../../../shared/limits.ts";
import { isFinished, type Recorded } from "./records.ts";

/** A step that failed before a retry, and so has a place in the order but no result. */
export function runsAgain(recorded: Recorded): boolean {
  return recorded.step !== undefined && !isFinished(recorded);
}

function isAwaited(recorded: Recorded): boolean {
  return recorded.claim === undefined && !recorded.passed;
}

/** Whether both were open at once, so that the code may have raced them. */
function overlapped(missing: Recorded, ready: Recorded): boolean {
  if (missing.isKept) return false;
  return ready.record.number < missing.record.number || ready.record.after < (missing.position ?? 0);
}

export class ReplayOrder {
  readonly #calls: Recorded[];
  readonly #results: Recorded[];
  /** The calls to be made, and results to be delivered, before the replay has caught up. */
  readonly #owed: Set<Recorded>;
  #nextCall = 0;
  #nextResult = 0;

  constructor(reachable: Recorded[]) {
    // A step that runs again keeps its place only if a call followed from it. Otherwise its branch would go on
    // earlier than it did, and might take up work whose results are stored under another's name.
    const causes = new Set(reachable.map(({ record }) => record.cause));
    for (const recorded of reachable) {
      if (runsAgain(recorded) && !causes.has(recorded.key)) recorded.position = undefined;
    }
    this.#calls = reachable.toSorted((a, b) => a.record.after - b.record.after);
    this.#results = reachable
      .filter(({ position }) => position !== undefined)
      .sort((a, b) => (a.position ?? 0) - (b.position ?? 0));
    this.#owed = new Set(reachable.filter(({ isKept }) => !isKept));
  }

  get hasCaughtUp(): boolean {
    return this.#owed.size === 0;
  }

  /** The next result to deliver. */
  get head(): Recorded | undefined {
    while (this.#results[this.#nextResult]?.passed) this.#nextResult++;
    return this.#results[this.#nextResult];
  }

  /** Whether every call that preceded the head has been made. */
  get isHeadFree(): boolean {
    const { head } = this;
    return head?.claim !== undefined && this.missingBefore(head.position ?? 0, 1).length === 0;
  }

  isDue({ record }: Recorded): boolean {
    return record.after < (this.head?.position ?? Number.POSITIVE_INFINITY);
  }

  /** Whether its result has a place in the order. */
  includes({ position, passed }: Recorded): boolean {
    return position !== undefined && !passed;
  }

  noteClaimed(recorded: Recorded): void {
    if (recorded.position === undefined) this.#owed.delete(recorded);
  }

  takeHead(): void {
    this.#owed.delete(this.head as Recorded);
    this.#nextResult++;
  }

  firstClaimedResult(): Recorded | undefined {
    return this.#results.slice(this.#nextResult).find(({ claim, passed }) => claim !== undefined && !passed);
  }

  /** The calls made before a position that have not been made again. */
  missingBefore(position: number, limit = Number.POSITIVE_INFINITY): Recorded[] {
    const calls = this.#calls;
    while (this.#nextCall < calls.length && !isAwaited(calls[this.#nextCall] as Recorded)) this.#nextCall++;
    const missing: Recorded[] = [];
    for (let index = this.#nextCall; index < calls.length && missing.length < limit; index++) {
      const recorded = calls[index] as Recorded;
      if (recorded.record.after >= position) break;
      if (isAwaited(recorded)) missing.push(recorded);
    }
    return missing;
  }

  /** How long `ready` should wait for calls that have not come. */
  patienceMs(missing: Recorded[], ready: Recorded): number {
    return missing.reduce((longest, recorded) => {
      const graceMs = overlapped(recorded, ready) ? REPLAY_RACE_PATIENCE_MS : REPLAY_SKIP_PATIENCE_MS;
      return Math.max(longest, graceMs + 2 * recorded.record.gapMs);
    }, 0);
  }

  passAll(): void {
    for (const recorded of this.#calls) recorded.passed = "late";
    this.#owed.clear();
  }

  /** Stops waiting for them. */
  pass(missing: Recorded[], ready: Recorded): void {
    for (const recorded of missing) {
      const { branch } = recorded.record;
      const isSkipped = branch !== undefined && branch === ready.record.branch;
      recorded.passed = overlapped(recorded, ready) ? "raced" : isSkipped ? "skipped" : "late";
      this.#owed.delete(recorded);
    }
  }
}
