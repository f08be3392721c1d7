import { earliest } from "../../durable-objects/batch-queue/batch-store.ts";
import { deliverSlice } from "../../durable-objects/batch-queue/delivery.ts";
import { expire, nextExpiryAt } from "../../durable-objects/batch-queue/expiry.ts";
import { acknowledgeOutbox, takeOutbox } from "../../durable-objects/batch-queue/outbox.ts";
import { transact } from "../../durable-objects/batch-queue/queue.ts";
import {
  claimSlices,
  failSlice,
  freeSlots,
  releaseAllClaims,
  returnDueBatches,
  settleSlice,
} from "../../durable-objects/batch-queue/slices.ts";
import { BATCH_QUEUE_SCHEMA } from "../../durable-objects/batch-queue/schema.ts";
import { migrateObject } from "../../durable-objects/support/sql.ts";
import { nodeSql } from "../support/node-sql.ts";

/** The real batch queue's decisions, in a simulated object that carries slices to the engine. */
export class QueueObject {
  sql = nodeSql();
  afterChange = [];
  #alarmAt = Infinity;
  #isFlushing = false;
  #life = 0;

  constructor(world, postgres, engine, settings) {
    Object.assign(this, { world, postgres, engine });
    this.host = { sql: this.sql, clock: () => world.now, random: world.random, settings };
    migrateObject(this.sql, BATCH_QUEUE_SCHEMA);
  }

  transact(work) {
    const result = transact(this.host, work);
    transact(this.host, (queue) => {
      for (const listener of this.afterChange) listener(queue);
      this.#arm(queue);
    });
    return result;
  }

  restart() {
    this.#life++;
    this.#isFlushing = false;
    this.transact(releaseAllClaims);
  }

  get isIdle() {
    const columns = ["turn", "due_at", "dirty_since"];
    return columns.every((column) => earliest({ sql: this.sql }, column) === undefined);
  }

  #arm(queue) {
    const at = Math.min(
      freeSlots(queue) > 0 && earliest(queue, "turn") !== undefined ? queue.now : Infinity,
      earliest(queue, "due_at") ?? Infinity,
      !this.#isFlushing && earliest(queue, "dirty_since") !== undefined ? queue.now + 400 : Infinity,
      nextExpiryAt(queue),
    );
    if (at >= this.#alarmAt) return;
    this.#alarmAt = at;
    this.world.after(at - queue.now + 1, () => this.#alarmAt === at && this.#onAlarm());
  }

  #onAlarm() {
    this.#alarmAt = Infinity;
    const life = this.#life;
    const spawn = (process) => this.world.spawn(process, () => life === this.#life);
    this.transact((queue) => {
      expire(queue);
      returnDueBatches(queue);
      for (const slice of claimSlices(queue, Infinity)) spawn(this.#deliver(slice));
      const entries = this.#isFlushing ? [] : takeOutbox(queue);
      if (entries.length === 0) return;
      this.#isFlushing = true;
      spawn(this.#flush(entries));
    });
  }

  *#deliver(slice) {
    // The real delivery builds the call, and the simulated network carries it.
    let operation;
    const capture = (name) => async (input) => void (operation = this.engine.operation(name, input));
    void deliverSlice({ addBatchItems: capture("addBatchItems"), abortBatch: capture("abortBatch") }, slice);
    const answer = yield* this.world.send(operation);
    if (answer?.failure) throw answer.failure;
    if (answer) this.transact((queue) => settleSlice(queue, slice, answer.value ?? []));
    // A lost message is sometimes reported, and otherwise left to the claim's time-out.
    else if (this.world.random() < 0.8) this.transact((queue) => failSlice(queue, slice, "lost"));
  }

  *#flush(entries) {
    const items = entries.flatMap(({ batch, results }) =>
      results.flatMap(({ firstIndex, runIds }) =>
        runIds.map((runId, offset) => ({
          id: `${batch.id}/${firstIndex + offset}`,
          revision: batch.revision,
          runId,
        })),
      ),
    );
    const isStored =
      (yield* this.postgres.upsert("batch_items", items)) &&
      (yield* this.postgres.upsert(
        "queued_batches",
        entries.map((entry) => entry.batch),
      ));
    this.#isFlushing = false;
    this.transact((queue) => isStored && acknowledgeOutbox(queue, entries));
  }
}
