/**
 * Decides which recorded call, if any, a call stands for. It does no I/O and keeps no time.
 *
 * A call with the same arguments, clock readings aside, is sure, and takes its record at once. Any other match is
 * a guess, which must first let the sure calls claim theirs. A guess is likely if it is the next call of its own
 * branch, or no worse than one that had to be made before. Otherwise it is doubtful, and is made only when the
 * replay can get no further without it. A step has no arguments, so its name, branch and cause must do.
 */
import { distance } from "./fingerprint.ts";
import type { Arrival, CallRecord, Recorded } from "./records.ts";
import { UnclaimedIndex } from "./unclaimed.ts";

/** The code has not made the calls that it made before, so no result given to it could be trusted. */
export class ReplayDivergedError extends Error {
  override readonly name = "ReplayDivergedError";
}

export interface Proposal {
  /** Absent if the call is new. */
  recorded?: Recorded;
  /** `early`: a step whose record was made later in the run. `ambiguous`: taking it fails the run. */
  confidence: "sure" | "likely" | "doubtful" | "early" | "ambiguous";
  /** Lower is closer. */
  score: number;
}

const NEW: Proposal = { confidence: "sure", score: Number.POSITIVE_INFINITY };
const OTHER_BRANCH = 1;
const OTHER_TIME = 2;
const OTHER_ARGUMENTS = 4;
/** Read from each list for one call. */
const CANDIDATES = 16;
/** A wait may stand for one that was shorter, as with jitter, but not by more than this. */
const LENGTH_RATIO = 4;

export function diverged(label: string, what: string): ReplayDivergedError {
  return new ReplayDivergedError(
    `This run cannot be replayed: ${label} ${what}. Its code has changed, or depends on something that has. ` +
      "Put whatever varies, such as a query or a random choice, in a step(), then trigger the run again.",
  );
}

function isOtherBranch(a: CallRecord, b: CallRecord): boolean {
  return a.branch !== undefined && b.branch !== undefined && a.branch !== b.branch;
}

function hasSameCause(a: CallRecord, b: CallRecord): boolean {
  return a.cause !== undefined && a.cause === b.cause;
}

function argumentScore({ fingerprint: a }: CallRecord, { fingerprint: b }: CallRecord): number {
  if (!a || !b || a.exact === b.exact) return 0;
  if (a.timeless === b.timeless) return OTHER_TIME + distance(a, b) / 100;
  return OTHER_ARGUMENTS + 2 * distance(a, b);
}

function scoreOf(call: Arrival, { record, key }: Recorded): number {
  if (isOtherBranch(call.record, record)) return argumentScore(call.record, record) + OTHER_BRANCH;
  // Such calls come in a fixed order, though the request of one of them may have been lost.
  const isInMainLine = call.record.branch === "" && record.branch === "";
  const isAtItsIndex =
    (isInMainLine || hasSameCause(call.record, record)) && key === `${call.group}#${call.index}`;
  return argumentScore(call.record, record) + (isAtItsIndex ? 0 : 0.001);
}

export class Matcher {
  readonly #isDue: (recorded: Recorded) => boolean;
  readonly #index = new UnclaimedIndex();
  readonly #byKey = new Map<string, Recorded>();
  /** Records that went to a call which was not sure of them, by group and timeless arguments. */
  readonly #guessed = new Map<string, Recorded[]>();
  /** The latest of those in each group that were not even in their place. */
  readonly #doubted = new Map<string, Recorded[]>();
  /** The worst score that has had to be accepted in each group. Steps share one. */
  readonly #tolerance = new Map<string, number>();
  /** Groups in which a call got the record of other arguments, and that call's label. */
  readonly #changed = new Map<string, string>();

  /** A record is due once the results that preceded its call have been delivered again. */
  constructor(isDue: (recorded: Recorded) => boolean) {
    this.#isDue = isDue;
  }

  add(recorded: Recorded): void {
    const { group, record } = recorded;
    const { branch, fingerprint } = record;
    this.#byKey.set(recorded.key, recorded);
    const names = ["all", `branch ${branch}`];
    if (fingerprint) {
      const { exact, timeless, parts } = fingerprint;
      names.push(`exact ${exact}`, `timeless ${timeless}`, `timeless ${timeless} ${branch}`, ...parts);
    }
    for (const name of names) this.#index.add(`${group}\n${name}`, recorded);
  }

  /** Throws if the call's own record has gone to another. */
  propose(call: Arrival): Proposal {
    const proposal = call.matching === "step" ? this.#proposeStep(call) : this.#proposeCall(call);
    if (call.matching === "step" || call.matching === "arguments") this.#refuseIfTaken(call, proposal);
    return proposal;
  }

  /** Tells whether this is the first of its group to be given the result of other arguments. */
  claim(call: Arrival, { recorded, confidence, score }: Proposal): boolean {
    if (!recorded) return false;
    if (confidence === "ambiguous") {
      throw new ReplayDivergedError(
        `This run cannot be replayed: ${call.label} is called from several places at once, and nothing says ` +
          'which stored result is whose. Give each a name of its own, such as `step("charge " + order.id, …)`.',
      );
    }
    recorded.claim = score;
    if (score < OTHER_BRANCH) return false;
    const name = `${call.group}\n${recorded.record.fingerprint?.timeless}`;
    this.#guessed.set(name, [...(this.#guessed.get(name) ?? []).slice(1 - CANDIDATES), recorded]);
    if (confidence === "doubtful") this.#tolerance.set(toleranceName(call), score + 0.01);
    if (call.matching !== "arguments" || score < OTHER_ARGUMENTS) return false;
    if (score <= (this.#tolerance.get(call.group) ?? 0)) {
      this.#doubted.set(call.group, [
        ...(this.#doubted.get(call.group) ?? []).slice(1 - CANDIDATES),
        recorded,
      ]);
    }
    const isFirst = !this.#changed.has(call.group);
    this.#changed.set(call.group, call.label);
    return isFirst;
  }

  /** Changed arguments are harmless while the calls line up one for one. With some left over, they have shifted. */
  refuseLeftovers(): void {
    for (const [group, label] of this.#changed) {
      if (this.#index.first(`${group}\nall`, 1).length === 0) continue;
      throw diverged(label, "was called with other arguments than before, and fewer times");
    }
  }

  #first(call: Arrival, name: string, count = CANDIDATES): Recorded[] {
    return this.#index.first(`${call.group}\n${name}`, count);
  }

  #proposeCall(call: Arrival): Proposal {
    const { branch, fingerprint } = call.record;
    if (!fingerprint || this.#first(call, "all", 1).length === 0) return NEW;
    const { exact, timeless, parts } = fingerprint;
    const lists = [`exact ${exact}`];
    if (call.matching !== "identity") lists.push(`timeless ${timeless}`);
    if (call.matching !== "identity" || exact === timeless) lists.push(`timeless ${timeless} ${branch}`);
    const same = this.#closest(call, lists);
    if (same && !isOtherBranch(call.record, same.record) && scoreOf(call, same) < OTHER_TIME) {
      return { recorded: same, confidence: "sure", score: scoreOf(call, same) };
    }
    if (call.matching === "identity") return same ? { recorded: same, confidence: "sure", score: 0 } : NEW;

    const rarest = parts
      .map((part) => ({ part, size: this.#index.sizeOf(`${call.group}\n${part}`) }))
      .filter(({ size }) => size > 0)
      .sort((a, b) => a.size - b.size)
      .slice(0, 3)
      .map(({ part }) => part);
    const recorded = this.#closest(call, [...lists, ...rarest, `branch ${branch}`, "all"]);
    if (!recorded) return NEW;
    const score = scoreOf(call, recorded);
    if (score < OTHER_ARGUMENTS && !isOtherBranch(call.record, recorded.record)) {
      return { recorded, confidence: "sure", score };
    }
    const isLikely = score <= (this.#tolerance.get(call.group) ?? 0) || this.#isInPlace(call, recorded);
    return { recorded, confidence: isLikely ? "likely" : "doubtful", score };
  }

  #closest(call: Arrival, lists: string[]): Recorded | undefined {
    const candidates = lists.flatMap((name) => this.#first(call, name));
    const atItsIndex = this.#byKey.get(`${call.group}#${call.index}`);
    if (atItsIndex && atItsIndex.claim === undefined && call.matching !== "identity")
      candidates.push(atItsIndex);
    let best: { recorded: Recorded; score: number } | undefined;
    for (const recorded of candidates) {
      const score = scoreOf(call, recorded);
      if (call.matching === "duration" && !mayStandForWait(call, recorded, score)) continue;
      if (!best || (score - best.score || recorded.record.number - best.recorded.record.number) < 0) {
        best = { recorded, score };
      }
    }
    return best?.recorded;
  }

  #isInPlace(call: Arrival, recorded: Recorded): boolean {
    const { branch } = call.record;
    if (branch === undefined || branch !== recorded.record.branch || !this.#isDue(recorded)) return false;
    if (hasSameCause(call.record, recorded.record)) return true;
    // Plain triggers in a row are all due at once, and their order is their branch's.
    return this.#first(call, `branch ${branch}`, 1)[0] === recorded;
  }

  #proposeStep(call: Arrival): Proposal {
    const [first] = this.#first(call, "all", 1);
    if (!first) return NEW;
    const { branch, cause } = call.record;
    const [own] = branch === undefined ? [] : this.#first(call, `branch ${branch}`, 1);
    const isAlone = this.#index.sizeOf(`${call.group}\nall`) === 1;
    if (own) {
      // Workers that share a list look just like branches with a list each, once they come in another order.
      const isSafe = own === first || this.#index.isUntouched(`${call.group}\nbranch ${branch}`);
      return { recorded: own, confidence: isSafe ? "sure" : "ambiguous", score: 0 };
    }
    const proposal = (confidence: Proposal["confidence"], score = 0): Proposal => ({
      recorded: first,
      confidence,
      score,
    });
    const isElsewhere = isOtherBranch(call.record, first.record);
    if (!isElsewhere && hasSameCause(call.record, first.record)) return proposal("sure");
    if (!this.#isDue(first)) return proposal("early", OTHER_BRANCH);
    if (!isElsewhere && cause === undefined && first.record.cause === undefined) {
      return proposal(first.record.isUnordered ? "ambiguous" : "likely");
    }
    if (!isAlone) return proposal("ambiguous", OTHER_BRANCH);
    return proposal(this.#tolerance.has(toleranceName(call)) ? "likely" : "doubtful", OTHER_BRANCH);
  }

  #refuseIfTaken(call: Arrival, { score: bestLeft }: Proposal): void {
    const taken = [
      ...(this.#guessed.get(`${call.group}\n${call.record.fingerprint?.timeless}`) ?? []),
      ...(this.#doubted.get(call.group) ?? []),
    ];
    const isItsOwn = (recorded: Recorded): boolean => {
      const { record, claim = 0 } = recorded;
      if (call.matching !== "step") return scoreOf(call, recorded) + 0.5 < Math.min(claim, bestLeft);
      const isSamePlace =
        record.branch === undefined ? hasSameCause(call.record, record) : !isOtherBranch(call.record, record);
      return isSamePlace && bestLeft > 0;
    };
    if (taken.some(isItsOwn))
      throw diverged(call.label, "comes after its recorded result went to another call");
  }
}

function toleranceName(call: Arrival): string {
  return call.matching === "step" ? "step" : call.group;
}

/** Waiting again is safe, and skipping a wait is not. */
function mayStandForWait(call: Arrival, { passed, record }: Recorded, score: number): boolean {
  if (passed === "skipped") return false;
  return score < OTHER_TIME || (record.lengthMs ?? 0) * LENGTH_RATIO >= (call.record.lengthMs ?? 0);
}
