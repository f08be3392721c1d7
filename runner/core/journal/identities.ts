/** Gives each call its key in the journal: that of the recorded call which it stands for, or a new one. */
import { REPLAY_MATCH_PATIENCE_MS, REPLAY_SIBLING_PATIENCE_MS } from "../../../shared/limits.ts";
import { diverged, Matcher, type Proposal } from "./matcher.ts";
import type { OpenCall } from "./open-call.ts";
import type { Recorded, Records } from "./records.ts";
import type { ReplayOrder } from "./replay-order.ts";

const STEP_KEY_PREFIX = "step#";

export interface IdentityEvents {
  onClaim(call: OpenCall): void;
  /** The first call of its group to get the result of other arguments. */
  onChangedArguments(call: OpenCall): void;
}

export class Identities {
  readonly #order: ReplayOrder;
  readonly #events: IdentityEvents;
  readonly #matcher: Matcher;
  readonly #legacyKeys: Set<string>;
  /** Those of earlier attempts. Their number is new with each attempt that adds one. */
  readonly #usedKeys: Set<string>;
  readonly #counts = new Map<string, number>();
  /** Calls that are not sure of their record. */
  readonly #undecided = new Map<OpenCall, () => void>();
  #stepCount = 0;

  constructor(keys: string[], records: Records, order: ReplayOrder, events: IdentityEvents) {
    this.#order = order;
    this.#events = events;
    this.#legacyKeys = records.legacyKeys;
    this.#usedKeys = new Set(keys);
    this.#matcher = new Matcher((recorded) => order.isDue(recorded));
    for (const recorded of records.reachable) this.#matcher.add(recorded);
    for (const key of keys.filter((each) => /^step#\d+$/.test(each))) {
      this.#stepCount = Math.max(this.#stepCount, Number(key.slice(STEP_KEY_PREFIX.length)));
    }
  }

  get hasUndecided(): boolean {
    return this.#undecided.size > 0;
  }

  /** Whether an undecided call could take a record now. */
  get hasDueGuess(): boolean {
    return this.#closestFirst().some(({ proposal }) => proposal.confidence !== "early");
  }

  nextIndex(group: string): number {
    const index = this.#counts.get(group) ?? 0;
    this.#counts.set(group, index + 1);
    return index;
  }

  /** Offers a step again, to the next try of the step that called it. */
  reopen(recorded: Recorded): void {
    this.#matcher.add(recorded);
  }

  /** Resolves once the call has its key. Throws if the replay has diverged. */
  identify(call: OpenCall): Promise<void> | undefined {
    const ownKey = `${call.group}#${call.index}`;
    if (this.#legacyKeys.has(ownKey)) {
      call.key = ownKey;
      return undefined;
    }
    const proposal = this.#matcher.propose(call);
    // A step that has come out of turn in its own branch is none the safer for waiting.
    const isHopeless = proposal.confidence === "ambiguous" && proposal.score === 0;
    if (proposal.confidence !== "sure" && !isHopeless) {
      return new Promise((resolve) => this.#undecided.set(call, resolve));
    }
    this.#claim(call, proposal);
    return undefined;
  }

  /** Call when the code has done what it is going to with the last result. Tells whether any was decided. */
  decideLikely(): boolean {
    const before = this.#undecided.size;
    for (const { call } of this.#closestFirst()) {
      // Those before it may have taken the record that it had in view.
      const proposal = this.#matcher.propose(call);
      if (proposal.confidence === "sure" || proposal.confidence === "likely") this.#claim(call, proposal);
    }
    return this.#undecided.size < before;
  }

  /** Makes the best of the doubtful guesses, once the calls that might prove it wrong have had time to come. */
  decideDoubtful(idleMs: number): boolean {
    const proposals = this.#closestFirst();
    const order = this.#order;
    const due = proposals.find(({ proposal }) => proposal.confidence !== "early");
    if (due) {
      const others = order
        .missingBefore(order.head?.position ?? Number.POSITIVE_INFINITY)
        .filter((recorded) => recorded !== due.proposal.recorded);
      const gapMs = others.reduce((longest, { record }) => Math.max(longest, record.gapMs), 0);
      const hasSiblings = due.call.matching === "step" && due.call.scope.blockers.size > 0;
      if (idleMs < (hasSiblings ? REPLAY_SIBLING_PATIENCE_MS : REPLAY_MATCH_PATIENCE_MS + 2 * gapMs))
        return false;
      this.#claim(due.call, due.proposal);
      return true;
    }
    const early = proposals[0]?.proposal.recorded;
    const missing = early ? order.missingBefore(early.record.after) : [];
    if (!early || missing.length === 0 || idleMs < order.patienceMs(missing, early)) return false;
    order.pass(missing, early);
    return true;
  }

  forgetUndecided(): void {
    this.#undecided.clear();
  }

  refuseLeftovers(): void {
    this.#matcher.refuseLeftovers();
  }

  #closestFirst(): { call: OpenCall; proposal: Proposal }[] {
    return Array.from(this.#undecided.keys(), (call) => ({
      call,
      proposal: this.#matcher.propose(call),
    })).sort((a, b) => a.proposal.score - b.proposal.score || a.call.record.number - b.call.record.number);
  }

  #claim(call: OpenCall, proposal: Proposal): void {
    const { recorded } = proposal;
    if (recorded?.passed === "raced") {
      throw diverged(call.label, "came so much later than before that a race may have had another winner");
    }
    if (this.#matcher.claim(call, proposal)) this.#events.onChangedArguments(call);
    call.recorded = recorded;
    call.key = recorded?.key ?? this.#newKey(call);
    if (recorded) {
      // These identify the call, so they must be the same in whatever this attempt stores of it.
      call.record.number = recorded.record.number;
      call.record.fingerprint = recorded.record.fingerprint;
      this.#order.noteClaimed(recorded);
      this.#events.onClaim(call);
    }
    this.#undecided.get(call)?.();
    this.#undecided.delete(call);
  }

  /** A call's key is the one that 0.1.0 would give it wherever that is free, so either runner can replay it. */
  #newKey({ matching, group, index }: OpenCall): string {
    if (matching === "step") return STEP_KEY_PREFIX + String(++this.#stepCount).padStart(6, "0");
    const key = `${group}#${index}`;
    return this.#usedKeys.has(key) ? `${key}.${this.#usedKeys.size}` : key;
  }
}
