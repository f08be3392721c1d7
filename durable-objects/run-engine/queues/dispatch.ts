/**
 * Hands queued runs to executors, fairly, at a cost that follows what is handed out and not what is queued.
 *
 * 1. List the lane groups that have a ready lane (`store/lanes.ts`). Drop those that are paused, at a limit,
 *    or served by no executor with room.
 * 2. The budget is the free slots. Read about that many lanes from the front of each group.
 * 3. Lanes of one queue and concurrency key form a flow. Flows are served by deficit round robin; within a
 *    flow, the run with the lowest score (queue time less priority) goes first. Bulk replays form flows of
 *    their own, so that a large action does not stand before everything else in its queue.
 * 4. Store the result: served lanes go to the back, empty ones are deleted, and those whose key is full are
 *    parked, so that later passes do not read them.
 *
 * The trade: a pass sees only the front of the round robin, so it can leave a slot free behind lanes that
 * turn out to be empty or full. It then sets a timer for another pass, rather than hold the transaction.
 */
import { type Flow, serveRoundRobin } from "../../../shared/drr.ts";
import { DISPATCH_QUANTUM, MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import type { LaneGroup, ReadyLane } from "../store/lanes.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { chargeStart } from "./charges.ts";
import { leaveLane } from "./enqueue.ts";
import { KEY_REFILL_TIMER, limitsOfGroup, Meters, UNFIT_TIMER, whyUnfit } from "./metering.ts";
import { slotOf, Usage } from "./usage.ts";

export const DISPATCH_TIMER = "dispatch";

/** Something that can take runs now. */
export interface AvailableExecutor {
  id: string;
  /** The most slots that it may hold, given how many it does. */
  capacity: (held: number) => number;
  /** It is given runs ahead of emptier ones of its kind, so that those fall idle and leave. */
  isFilledFirst?: boolean;
  serves(group: LaneGroup): boolean;
  /** The run has left its lane and holds a slot. */
  assign(run: EngineRun, group: LaneGroup): void;
}

interface Head {
  number: number;
  score: number;
}

interface Candidate extends ReadyLane {
  group: LaneGroup;
  executors: AvailableExecutor[];
  /** Its first runs, read ahead. `hasMore` is false once these are all that it holds. */
  heads: Head[];
  hasMore: boolean;
  lastRead?: Head;
  isKeyFull?: boolean;
}

/** One queue's runs for one concurrency key. They are served in order, whichever their task. */
interface KeyFlow extends Flow {
  lanes: Candidate[];
}

/** Lanes looked at beyond the budget, so that a few empty or full ones do not cost another pass. */
const SPARE_LANES = 8;

/** The highest gets the next run. 0 without room. */
function rankOf(executor: AvailableExecutor, room: number): number {
  return executor.isFilledFirst && room > 0 ? 1 / room : room;
}

function takeSlot(tx: Transaction, run: EngineRun, group: LaneGroup, executor: AvailableExecutor): void {
  chargeStart(tx, run, group);
  leaveLane(run);
  run.state.executor = executor.id;
  run.state.slot = slotOf(run.concurrencyKey ?? "", group);
}

/** One pass of handing out runs. Its cost follows what it hands out, not what is queued. */
class Pass {
  readonly #tx: Transaction;
  readonly #usage: Usage;
  readonly #room = new Map<AvailableExecutor, number>();
  /** In the order in which they were last served. */
  readonly #served = new Set<KeyFlow>();
  #readAhead = 0;
  #assigned = 0;

  constructor(tx: Transaction, usage: Usage, executors: AvailableExecutor[]) {
    this.#tx = tx;
    this.#usage = usage;
    for (const executor of executors) {
      const held = usage.ofExecutor(executor.id);
      this.#room.set(executor, executor.capacity(held) - held);
    }
  }

  #roomOf(executor: AvailableExecutor): number {
    return Math.max(this.#room.get(executor) ?? 0, 0);
  }

  #rankOf(executor: AvailableExecutor): number {
    return rankOf(executor, this.#roomOf(executor));
  }

  /** Tells whether another pass might hand out more. */
  run(groups: LaneGroup[]): boolean {
    const offers = groups
      .map((group) => ({
        group,
        executors: [...this.#room.keys()].filter((it) => this.#roomOf(it) > 0 && it.serves(group)),
      }))
      .filter((offer) => offer.executors.length > 0);
    const takers = [...new Set(offers.flatMap((offer) => offer.executors))];
    const room = Math.min(
      this.#usage.environmentLimit - this.#usage.total,
      takers.reduce((sum, executor) => sum + this.#roomOf(executor), 0),
    );
    const budget = Math.min(room, MAX_ROWS_PER_TRANSACTION);
    if (budget <= 0) return false;

    let sawEveryLane = true;
    const lanes = offers.flatMap((offer): Candidate[] => {
      const ready = this.#tx.lanes.ready(offer.group, budget + SPARE_LANES);
      if (ready.length === budget + SPARE_LANES) sawEveryLane = false;
      return ready.map((lane) => ({ ...lane, ...offer, heads: [], hasMore: true }));
    });
    const flows = flowsOf(lanes);
    this.#readAhead = Math.ceil(budget / flows.length) + 1;
    const options = { quantum: DISPATCH_QUANTUM, maxDeficit: DISPATCH_QUANTUM, budget };
    serveRoundRobin(flows, options, (flow, allowance) => {
      let used = 0;
      while (used < allowance && !this.#tx.runs.isFull && this.#serve(flow)) used++;
      return used;
    });
    const tidied = this.#settle(lanes);

    if (this.#assigned === room) return false;
    return (
      this.#assigned === budget || this.#tx.runs.isFull || (!sawEveryLane && this.#assigned + tidied > 0)
    );
  }

  #headOf(lane: Candidate): Head | undefined {
    if (lane.heads.length === 0 && lane.hasMore) {
      // Runs assigned in this pass are not written yet, so the read starts after them.
      const { score = -Number.MAX_VALUE, number = 0 } = lane.lastRead ?? {};
      lane.heads = this.#tx.sql.all<Head>(
        `SELECT * FROM (SELECT number, score FROM runs WHERE lane = ?1 AND score = ?2 AND number > ?3 ORDER BY number LIMIT ?4)
         UNION ALL
         SELECT * FROM (SELECT number, score FROM runs WHERE lane = ?1 AND score > ?2 ORDER BY score, number LIMIT ?4)
         LIMIT ?4`,
        lane.id,
        score,
        number,
        this.#readAhead,
      );
      lane.hasMore = lane.heads.length === this.#readAhead;
      lane.lastRead = lane.heads.at(-1);
    }
    return lane.heads[0];
  }

  #serve(flow: KeyFlow): boolean {
    let best: { lane: Candidate; head: Head; executor: AvailableExecutor } | undefined;
    for (const lane of flow.lanes) {
      const executor = lane.executors.reduce((a, b) => (this.#rankOf(b) > this.#rankOf(a) ? b : a));
      if (this.#roomOf(executor) === 0 || !this.#usage.isOpen(lane.group)) continue;
      const head = this.#headOf(lane);
      if (!head) continue;
      lane.isKeyFull = !this.#usage.hasRoomForKey(lane.key, lane.group);
      if (lane.isKeyFull) continue;
      if (!best || (head.score - best.head.score || head.number - best.head.number) < 0)
        best = { lane, head, executor };
    }
    const run = best && this.#tx.runs.byNumber(best.head.number);
    if (!best || !run) return false;

    const { lane, executor } = best;
    lane.heads.shift();
    takeSlot(this.#tx, run, lane.group, executor);
    this.#usage.take(lane.key, lane.group, executor.id);
    this.#room.set(executor, this.#roomOf(executor) - 1);
    this.#assigned++;
    this.#served.delete(flow);
    this.#served.add(flow);
    executor.assign(run, lane.group);
    return true;
  }

  #park(lane: Candidate): void {
    this.#tx.lanes.park(lane);
    const until = new Meters(this.#tx).holdOn(lane.group, [lane.key])?.until;
    if (until) this.#tx.timers.setNoLaterThan(KEY_REFILL_TIMER, lane.key, until);
  }

  /** Stores the new order of the round robin, and tells how many lanes have left it. */
  #settle(lanes: Candidate[]): number {
    const left = new Set<Candidate>();
    for (const lane of lanes) {
      if (lane.heads.length === 0 && !lane.hasMore) this.#tx.lanes.remove(lane);
      else if (lane.isKeyFull) this.#park(lane);
      else continue;
      left.add(lane);
    }
    for (const flow of this.#served) {
      for (const lane of flow.lanes) if (!left.has(lane)) this.#tx.lanes.sendToBack(lane);
    }
    return left.size;
  }
}

function flowsOf(lanes: Candidate[]): KeyFlow[] {
  const flows = new Map<string, KeyFlow>();
  for (const lane of lanes.sort((a, b) => a.position - b.position)) {
    const name = `${lane.group.queue}\0${lane.key}\0${lane.group.source === "bulk"}`;
    const flow = flows.get(name) ?? { deficit: 0, lanes: [] };
    flow.lanes.push(lane);
    flows.set(name, flow);
  }
  return [...flows.values()];
}

/** Starts a run that nothing is queued ahead of, if there is room for it. */
function startAtOnce(
  tx: Transaction,
  run: EngineRun,
  group: LaneGroup,
  executors: AvailableExecutor[],
): boolean {
  // Its lane may be parked, with runs whose turn comes first.
  if (limitsOfGroup(tx, group).length > 0) return false;
  const usage = tx.runs.without(run, () => new Usage(tx));
  const hasRoom =
    usage.total < usage.environmentLimit && usage.hasRoomForKey(run.concurrencyKey ?? "", group);
  if (!hasRoom || !usage.isOpen(group)) return false;
  const roomOf = ({ id, capacity }: AvailableExecutor): number =>
    capacity(usage.ofExecutor(id)) - usage.ofExecutor(id);
  const [executor] = executors
    .filter((it) => roomOf(it) > 0 && it.serves(group))
    .sort((a, b) => rankOf(b, roomOf(b)) - rankOf(a, roomOf(a)));
  if (!executor) return false;
  takeSlot(tx, run, group, executor);
  executor.assign(run, group);
  tx.runs.saveState(run);
  return true;
}

/** Sets a timer for the groups that a rate limit's or a budget's total holds. */
function awaitRefills(tx: Transaction, groups: LaneGroup[]): void {
  const meters = new Meters(tx);
  for (const group of groups) {
    const limits = limitsOfGroup(tx, group);
    if (limits.length === 0 || tx.lanes.ready(group, 1).length === 0) continue;
    if (limits.some(whyUnfit)) tx.timers.set(UNFIT_TIMER, JSON.stringify(group), tx.now);
    const until = meters.holdOn(group, [undefined])?.until;
    if (until) tx.timers.setNoLaterThan(DISPATCH_TIMER, "", until);
  }
}

/**
 * Shares the free slots between queues and concurrency keys by deficit round robin. Returns the groups that
 * were ready and within their limits, whether or not an executor could serve them.
 */
export function dispatch(tx: Transaction, executors: () => AvailableExecutor[]): LaneGroup[] {
  if (tx.arrival?.run.status === "PENDING") {
    const { run, group } = tx.arrival;
    tx.arrival = undefined;
    if (tx.lanes.readyGroups().length === 0 && startAtOnce(tx, run, group, executors())) return [];
    run.state.lane = tx.lanes.open(run.concurrencyKey ?? "", group);
    tx.runs.saveState(run);
  }
  const ready = tx.lanes.readyGroups();
  if (ready.length === 0) return [];
  const usage = new Usage(tx);
  const open =
    usage.total < usage.environmentLimit
      ? ready.filter((group) => usage.isOpen(group) && !limitsOfGroup(tx, group).some(whyUnfit))
      : [];
  if (open.length > 0 && new Pass(tx, usage, executors()).run(open)) {
    tx.timers.setNoLaterThan(DISPATCH_TIMER, "", tx.now);
  }
  awaitRefills(tx, ready);
  return open;
}
