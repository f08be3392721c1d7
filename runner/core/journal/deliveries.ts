/**
 * Hands results to a task's code one at a time, each in its own turn of the event loop, so that whatever the code
 * does with one comes before the next. A recorded result waits for its place in the `ReplayOrder`. A new one gets
 * the next position, and is delivered once that is stored.
 */
import { REPLAY_RACE_PATIENCE_MS } from "../../../shared/limits.ts";
import type { Outcome } from "./async-stack.ts";
import type { OpenCall } from "./open-call.ts";
import type { Recorded } from "./records.ts";
import { type ReplayOrder, runsAgain } from "./replay-order.ts";
import type { JournalWriter } from "./writer.ts";

export interface Turn {
  call: OpenCall;
  outcome: Outcome;
  position: number;
  /** An earlier attempt delivered it too. */
  isReplayed: boolean;
}

export class Deliveries {
  readonly #order: ReplayOrder;
  readonly #writer: JournalWriter;
  readonly #onStored: () => void;
  /** Calls whose results have a place in the replay. */
  readonly #replayed = new Map<Recorded, OpenCall>();
  /** Calls that an earlier attempt left open. What they end with comes after all that it had been given. */
  readonly #leftOpen: OpenCall[] = [];
  readonly #fresh: OpenCall[] = [];
  readonly #positioned: (Turn & { isStored: boolean })[] = [];
  #lastPosition: number;
  /** Something new has been delivered, so the recorded results after it need new positions too. */
  #hasLeftOrder = false;

  constructor(order: ReplayOrder, writer: JournalWriter, lastPosition: number, onStored: () => void) {
    this.#order = order;
    this.#writer = writer;
    this.#lastPosition = lastPosition;
    this.#onStored = onStored;
  }

  /** Whether a result is held back by the replay. */
  get isHeldUp(): boolean {
    return this.#replayed.size > 0 || this.#leftOpen.length > 0;
  }

  /** Tells whether the call's result has a place in the replay. If not, `reserve` one when it ends. */
  expect(call: OpenCall): boolean {
    const hasPlace = call.recorded !== undefined && this.#order.includes(call.recorded);
    if (hasPlace) this.#replayed.set(call.recorded as Recorded, call);
    return hasPlace;
  }

  /** Keeps a turn for a call that has ended, though its `outcome` may still be loading. */
  reserve(call: OpenCall): void {
    if (call.recorded && this.#replayed.has(call.recorded)) return;
    const queue = call.recorded ? this.#leftOpen : this.#fresh;
    // Waits that ended while the run had no runner are found in any order.
    let index = queue.length;
    while (index > 0 && (queue[index - 1]?.end ?? Number.NEGATIVE_INFINITY) > (call.end ?? Infinity)) index--;
    queue.splice(index, 0, call);
  }

  /** The result to deliver now, if any. `idleMs` is how long the replay has made no progress. */
  async next(idleMs: number): Promise<Turn | undefined> {
    if (this.#positioned.length === 0) await this.#takeReplayed(idleMs);
    const { head, hasCaughtUp, isHeadFree } = this.#order;
    const isReplayAhead = !hasCaughtUp || (head !== undefined && isHeadFree && !runsAgain(head));
    if (!isReplayAhead && !this.#positioned[0]?.isReplayed) await this.#takeReady(this.#leftOpen);
    await this.#takeReady(this.#fresh);
    return this.#positioned[0]?.isStored ? this.#positioned.shift() : undefined;
  }

  /** Gives up on what the next result is waiting for, if that has taken too long. */
  passStragglers(idleMs: number): boolean {
    const order = this.#order;
    const ready = order.firstClaimedResult() ?? this.#leftOpen[0]?.recorded;
    if (!ready) return false;
    const isPlaced = this.#replayed.has(ready);
    const missing = order.missingBefore(isPlaced ? (ready.position ?? 0) : Number.POSITIVE_INFINITY);
    if (missing.length > 0) {
      if (idleMs < order.patienceMs(missing, ready)) return false;
      order.pass(missing, ready);
      return true;
    }
    // A step that runs again holds the others up for about as long as it ran before.
    const { startedAt = 0, finishedAt = 0 } = ready.step ?? {};
    if (!isPlaced || !runsAgain(ready) || idleMs < REPLAY_RACE_PATIENCE_MS + 2 * (finishedAt - startedAt)) {
      return false;
    }
    ready.passed = "late";
    this.#replayed.delete(ready);
    return true;
  }

  async #takeReplayed(idleMs: number): Promise<void> {
    const { head, isHeadFree } = this.#order;
    const call = head && isHeadFree ? this.#replayed.get(head) : undefined;
    if (!head || !call?.outcome) return;
    // It lost a race to something that is not recorded, which must have the time to win again.
    if (head.record.wasAbandoned && idleMs < REPLAY_RACE_PATIENCE_MS) {
      if (!(await call.promise.isAbandoned()) && call.promise.wasAwaited) return;
    }
    this.#order.takeHead();
    this.#replayed.delete(head);
    if (runsAgain(head)) return this.#position(call, call.outcome, false);
    call.record.wasAbandoned = head.record.wasAbandoned;
    if (this.#hasLeftOrder) return this.#position(call, call.outcome, true);
    const position = head.position ?? 0;
    this.#positioned.push({ call, outcome: call.outcome, position, isReplayed: true, isStored: true });
  }

  async #takeReady(queue: OpenCall[]): Promise<void> {
    let count = 0;
    for (let call = queue[0]; call?.outcome; call = queue[count]) {
      // What the code does with one such result may be to ask for another that came before this one.
      if (call.recorded?.earlierPosition !== undefined && this.#positioned.length > 0) break;
      count++;
      call.record.wasAbandoned = (await call.promise.isAbandoned()) || undefined;
      this.#position(call, call.outcome, false);
    }
    queue.splice(0, count);
  }

  #position(call: OpenCall, outcome: Outcome, isReplayed: boolean): void {
    this.#hasLeftOrder = true;
    const position = ++this.#lastPosition;
    const turn = { call, outcome, position, isReplayed, isStored: isReplayed || call.isHasty === true };
    this.#positioned.push(turn);
    if (call.key === "") return;
    this.#writer.put({ key: call.key, record: JSON.stringify(call.record), position }, () => {
      turn.isStored = true;
      this.#onStored();
    });
  }
}
