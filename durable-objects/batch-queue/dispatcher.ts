import { backoffMs, sleep } from "../../shared/backoff.ts";
import { SECOND } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure } from "../../shared/failure.ts";
import {
  BATCH_FLUSH_DELAY_MS,
  DATABASE_TIMEOUT_MS,
  MAX_BATCH_ALARM_MS,
  MAX_BATCH_PASSES_PER_ALARM,
  MAX_FLUSH_BACKOFF_MS,
  MAX_SLICES_PER_BATCH,
} from "../../shared/limits.ts";
import { errorFields, log } from "../../shared/log.ts";
import { Allowance, type AskGovernor } from "./allowance.ts";
import { earliest } from "./batch-store.ts";
import { expire, nextExpiryAt } from "./expiry.ts";
import { acknowledgeOutbox, type OutboxEntry, takeOutbox } from "./outbox.ts";
import { depthOf, type Queue, type QueueHost, transact } from "./queue.ts";
import {
  claimSlices,
  failSlice,
  freeSlots,
  type ItemOutcome,
  returnDueBatches,
  type Slice,
  settleSlice,
  sizeOf,
} from "./slices.ts";

/** The queue's I/O, which tests replace. */
export interface Ports {
  deliver(environment: Environment, slice: Slice): Promise<ItemOutcome[]>;
  saveHistory(environment: Environment, entries: OutboxEntry[]): Promise<void>;
  askGovernor: AskGovernor;
  setAlarm(at: number): void;
}

const PAUSE_AFTER_FAULT_MS = SECOND;

/**
 * Does the queue's work from its alarm. Calls run side by side, so a slow Postgres holds up no slice.
 * Nothing here must survive a restart: what was in flight is still in the tables.
 */
export class Dispatcher {
  readonly #host: QueueHost;
  readonly #ports: Ports;
  readonly #allowance: Allowance;
  #alarmAt: number | undefined;
  /** Set while the alarm runs. */
  #interruptPause: (() => void) | undefined;
  #nextFlushAt = 0;
  #flushFailures = 0;

  constructor(host: QueueHost, ports: Ports) {
    this.#host = host;
    this.#ports = ports;
    this.#allowance = new Allowance(host, ports.askGovernor);
  }

  /** Call after any change, with no `await` between, so that the alarm commits with it. */
  wake(): void {
    if (this.#interruptPause) this.#interruptPause();
    else this.#arm(transact(this.#host, (queue) => this.#nextDueAt(queue)));
  }

  /** Stays while slices are in flight, which saves an alarm for each. It never throws, and always re-arms. */
  async onAlarm(): Promise<void> {
    const { clock } = this.#host;
    const leaveAt = clock() + MAX_BATCH_ALARM_MS;
    let dueAt = 0;
    this.#alarmAt = undefined;
    try {
      for (let pass = 1; ; pass++) {
        const slicesInFlight = this.#startDueWork();
        dueAt = transact(this.#host, (queue) => this.#nextDueAt(queue));
        if (slicesInFlight === 0 || pass === MAX_BATCH_PASSES_PER_ALARM || clock() >= leaveAt) break;
        await this.#pause(Math.min(dueAt, leaveAt) - clock());
      }
    } catch (error) {
      log("error", "batch_alarm_failed", errorFields(error));
      dueAt = clock() + PAUSE_AFTER_FAULT_MS;
    }
    this.#interruptPause = undefined;
    this.#arm(dueAt);
  }

  #pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.#interruptPause = (): void => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  #arm(dueAt: number): void {
    if (dueAt >= (this.#alarmAt ?? Infinity)) return;
    this.#alarmAt = Math.max(dueAt, this.#host.clock());
    this.#ports.setAlarm(this.#alarmAt);
  }

  #nextDueAt(queue: Queue): number {
    return Math.min(
      canClaim(queue) ? this.#allowance.availableAt : Infinity,
      earliest(queue, "due_at") ?? Infinity,
      this.#flushDueAt(queue),
      nextExpiryAt(queue),
    );
  }

  #flushDueAt(queue: Queue): number {
    return Math.max((earliest(queue, "dirty_since") ?? Infinity) + BATCH_FLUSH_DELAY_MS, this.#nextFlushAt);
  }

  /** Returns the number of slices in flight. */
  #startDueWork(): number {
    const { state, slices, wanted, entries } = transact(this.#host, (queue) => {
      expire(queue);
      returnDueBatches(queue);
      return {
        state: queue.state,
        slices: claimSlices(queue, this.#allowance.items, MAX_SLICES_PER_BATCH),
        // An abort notice has no items, but waits in line like any slice.
        wanted: canClaim(queue) ? Math.max(1, depthOf(queue)) : 0,
        entries: this.#flushDueAt(queue) <= queue.now ? takeOutbox(queue) : [],
      };
    });
    const { environment } = state;
    if (!environment) return 0;
    for (const slice of slices) {
      this.#allowance.spend(sizeOf(slice));
      this.#inBackground(this.#deliver(environment, slice));
    }
    if (wanted > 0 && this.#allowance.shouldAsk) {
      this.#inBackground(this.#allowance.ask(environment.id, wanted));
    }
    if (entries.length > 0) this.#inBackground(this.#flush(environment, entries));
    return state.slicesInFlight;
  }

  #inBackground(work: Promise<void>): void {
    // If this fails too, the alarm that was set for the work's time-out takes over.
    work.then(() => this.wake()).catch((error) => log("error", "batch_work_failed", errorFields(error)));
  }

  async #deliver(environment: Environment, slice: Slice): Promise<void> {
    try {
      // Locally all objects share a thread, and without this timer queue and engine would starve requests.
      const [outcomes] = await Promise.all([this.#ports.deliver(environment, slice), sleep(0)]);
      transact(this.#host, (queue) => settleSlice(queue, slice, outcomes));
    } catch (error) {
      log("warn", "batch_slice_failed", { batchId: slice.batch.id, ...errorFields(error) });
      const reason = error instanceof Failure ? error.message : "the run engine failed";
      transact(this.#host, (queue) => failSlice(queue, slice, reason));
    }
  }

  async #flush(environment: Environment, entries: OutboxEntry[]): Promise<void> {
    const { clock, random } = this.#host;
    this.#nextFlushAt = clock() + 2 * DATABASE_TIMEOUT_MS;
    try {
      await this.#ports.saveHistory(environment, entries);
      transact(this.#host, (queue) => acknowledgeOutbox(queue, entries));
      this.#flushFailures = 0;
      this.#nextFlushAt = 0;
    } catch (error) {
      if (++this.#flushFailures === 1) {
        log("warn", "batch_history_delayed", { environmentId: environment.id, ...errorFields(error) });
      }
      this.#nextFlushAt =
        clock() + backoffMs(this.#flushFailures, BATCH_FLUSH_DELAY_MS, MAX_FLUSH_BACKOFF_MS, random);
    }
  }
}

function canClaim(queue: Queue): boolean {
  return freeSlots(queue) > 0 && earliest(queue, "turn") !== undefined;
}
