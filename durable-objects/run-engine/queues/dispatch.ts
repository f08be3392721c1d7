import { type Flow, serveRoundRobin } from "../../../shared/drr.ts";
import { DISPATCH_QUANTUM, MAX_ROWS_PER_STEP } from "../../../shared/limits.ts";
import type { Lane, Track } from "../store/lanes.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { leaveLane } from "./enqueue.ts";
import { slotOf, Usage } from "./usage.ts";

export const DISPATCH_TIMER = "dispatch";

/** Something that can take runs now. */
export interface Executor {
  id: string;
  /** The most slots that it may hold, given how many it does. */
  capacity: (held: number) => number;
  serves(track: Track): boolean;
  /** The run has left its lane and holds a slot. */
  assign(run: EngineRun, track: Track): void;
}

interface Head {
  number: number;
  score: number;
}

interface Candidate extends Lane {
  track: Track;
  executors: Executor[];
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

/** One pass of handing out runs. Its cost follows what it hands out, not what is queued. */
class Pass {
  readonly #tx: Transaction;
  readonly #usage: Usage;
  readonly #room = new Map<Executor, number>();
  /** In the order in which they were last served. */
  readonly #served = new Set<KeyFlow>();
  #readAhead = 0;
  #assigned = 0;

  constructor(tx: Transaction, usage: Usage, executors: Executor[]) {
    this.#tx = tx;
    this.#usage = usage;
    for (const executor of executors) {
      const held = usage.ofExecutor(executor.id);
      this.#room.set(executor, executor.capacity(held) - held);
    }
  }

  #roomOf(executor: Executor): number {
    return Math.max(this.#room.get(executor) ?? 0, 0);
  }

  /** Tells whether another pass might hand out more. */
  run(tracks: Track[]): boolean {
    const offers = tracks
      .map((track) => ({
        track,
        executors: [...this.#room.keys()].filter((it) => this.#roomOf(it) > 0 && it.serves(track)),
      }))
      .filter((offer) => offer.executors.length > 0);
    const takers = [...new Set(offers.flatMap((offer) => offer.executors))];
    const room = Math.min(
      this.#usage.environmentLimit - this.#usage.total,
      takers.reduce((sum, executor) => sum + this.#roomOf(executor), 0),
    );
    const budget = Math.min(room, MAX_ROWS_PER_STEP);
    if (budget <= 0) return false;

    let sawEveryLane = true;
    const lanes = offers.flatMap((offer): Candidate[] => {
      const ready = this.#tx.lanes.ready(offer.track, budget + SPARE_LANES);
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
    let best: { lane: Candidate; head: Head; executor: Executor } | undefined;
    for (const lane of flow.lanes) {
      const executor = lane.executors.reduce((a, b) => (this.#roomOf(b) > this.#roomOf(a) ? b : a));
      if (this.#roomOf(executor) === 0 || !this.#usage.isOpen(lane.track)) continue;
      const head = this.#headOf(lane);
      if (!head) continue;
      lane.isKeyFull = !this.#usage.hasRoomForKey(lane.key, lane.track);
      if (lane.isKeyFull) continue;
      if (!best || (head.score - best.head.score || head.number - best.head.number) < 0)
        best = { lane, head, executor };
    }
    const run = best && this.#tx.runs.byNumber(best.head.number);
    if (!best || !run) return false;

    const { lane, executor } = best;
    lane.heads.shift();
    leaveLane(run);
    run.state.executor = executor.id;
    run.state.slot = slotOf(lane.key, lane.track);
    this.#usage.take(lane.key, lane.track, executor.id);
    this.#room.set(executor, this.#roomOf(executor) - 1);
    this.#assigned++;
    this.#served.delete(flow);
    this.#served.add(flow);
    executor.assign(run, lane.track);
    return true;
  }

  /** Stores the new order of the round robin, and tells how many lanes have left it. */
  #settle(lanes: Candidate[]): number {
    const left = new Set<Candidate>();
    for (const lane of lanes) {
      if (lane.heads.length === 0 && !lane.hasMore) this.#tx.lanes.remove(lane);
      else if (lane.isKeyFull) this.#tx.lanes.park(lane);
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
  for (const lane of lanes.sort((a, b) => a.turn - b.turn)) {
    const name = `${lane.track.queue}\0${lane.key}`;
    const flow = flows.get(name) ?? { deficit: 0, lanes: [] };
    flow.lanes.push(lane);
    flows.set(name, flow);
  }
  return [...flows.values()];
}

/**
 * Shares the free slots between queues and concurrency keys by deficit round robin. Returns the tracks that
 * were ready and within their limits, whether or not an executor could serve them.
 */
export function dispatch(tx: Transaction, executors: () => Executor[]): Track[] {
  const ready = tx.lanes.readyTracks();
  if (ready.length === 0) return [];
  const usage = new Usage(tx);
  const open = usage.total < usage.environmentLimit ? ready.filter((track) => usage.isOpen(track)) : [];
  if (open.length > 0 && new Pass(tx, usage, executors()).run(open)) {
    tx.timers.setNoLaterThan(DISPATCH_TIMER, "", tx.now);
  }
  return open;
}
