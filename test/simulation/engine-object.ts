import { Engine } from "../../durable-objects/run-engine/engine.ts";
import { applyRunnerMessage } from "../../durable-objects/run-engine/executors/runner-conversation.ts";
import { disconnectRunner } from "../../durable-objects/run-engine/executors/runners.ts";
import { acknowledgeOutbox, readOutbox } from "../../durable-objects/run-engine/history/outbox.ts";
import {
  ARCHIVE_STEPS_EFFECT,
  noteArchived,
  readUnarchived,
} from "../../durable-objects/run-engine/journal/archive.ts";
import { OPERATIONS } from "../../durable-objects/run-engine/operations.ts";
import { nodeSql } from "../support/node-sql.ts";

/** The real engine, in a simulated object: its alarm, its sockets and its way to Postgres. */
export class EngineObject {
  sql = nodeSql();
  /** By runner id. */
  sockets = new Map();
  onCommit = [];
  #alarmAt = Infinity;
  #isFlushing = false;
  #life = 0;

  constructor(world, postgres, environment, settings) {
    Object.assign(this, { world, postgres, settings });
    this.#create();
    this.engine.adopt(environment);
  }

  #create() {
    const { world, sql, settings } = this;
    const onCommit = (commit) => this.#afterCommit(commit);
    this.engine = new Engine({ sql, settings, clock: () => world.now, random: world.random, onCommit });
  }

  transact = (work) => this.engine.transact(work);

  /** An operation, ready to be sent. Each delivery gets its own copy of the input. */
  operation(name, input) {
    return () => this.transact((tx) => OPERATIONS[name](tx, structuredClone(input)));
  }

  /** Memory and sockets are lost. Tables and the alarm are not. */
  restart() {
    this.#life++;
    this.#isFlushing = false;
    const sockets = [...this.sockets];
    this.sockets.clear();
    for (const [, socket] of sockets) socket.cut();
    this.#create();
    for (const [id] of sockets) this.transact((tx) => disconnectRunner(tx, id));
  }

  receive(socket, runnerId, message) {
    if (message.type !== "hello" && this.sockets.get(runnerId) !== socket) return;
    applyRunnerMessage(this.transact, runnerId, message, (welcome) => {
      this.sockets.set(runnerId, socket);
      socket.toRunner(welcome);
    });
  }

  noticeClosed(socket, runnerId) {
    if (this.sockets.get(runnerId) !== socket) return;
    this.sockets.delete(runnerId);
    this.transact((tx) => disconnectRunner(tx, runnerId));
  }

  #afterCommit(commit) {
    for (const listener of this.onCommit) listener(commit);
    for (const [id, work] of commit.work) this.sockets.get(id)?.toRunner(work);
    for (const id of commit.dismissed) {
      this.sockets.get(id)?.cut();
      this.sockets.delete(id);
    }
    if (commit.revision) this.#startFlushing();
    if (commit.runs.length > 0 && this.takeEffects(ARCHIVE_STEPS_EFFECT).length > 0)
      this.world.spawn(this.#archiveSteps());
    if (commit.hasWrites) this.#arm();
  }

  /** The ids of the effects of one kind, which the caller must then carry out whatever goes wrong. */
  takeEffects(kind) {
    return this.sql.all("DELETE FROM jobs WHERE kind = ? RETURNING id", kind).map(({ id }) => id);
  }

  *#archiveSteps() {
    for (let parts; (parts = this.transact(readUnarchived)).length > 0; yield 400) {
      const steps = parts.flatMap(({ runId, records }) =>
        records.map((record) => ({ ...record, id: `${runId}/${record.key}`, revision: 0 })),
      );
      if (yield* this.postgres.upsert("steps", steps)) this.transact((tx) => noteArchived(tx, parts));
    }
  }

  #arm() {
    const { world } = this;
    const at = this.engine.nextAlarmAt();
    if (at >= this.#alarmAt) return;
    this.#alarmAt = at;
    const lateness = world.fault("late alarm", 0.02) ? world.int(500, 5000) : 1;
    world.after(Math.max(at - world.now, 0) + lateness, () => {
      if (this.#alarmAt !== at) return;
      this.#alarmAt = Infinity;
      this.engine.runDueWork();
      if (this.engine.hasUnflushedChanges) this.#startFlushing();
      this.#arm();
    });
  }

  #startFlushing() {
    if (this.#isFlushing) return;
    this.#isFlushing = true;
    const life = this.#life;
    this.world.spawn(this.#flush(), () => life === this.#life);
  }

  *#flush() {
    while (this.engine.hasUnflushedChanges) {
      yield 400;
      const { revision, pages } = readOutbox(this.sql);
      let isStored = true;
      for (const { table, records } of pages) {
        isStored &&= yield* this.postgres.upsert(
          table,
          records.map((record) => JSON.parse(record)),
        );
      }
      if (isStored) acknowledgeOutbox(this.sql, revision);
    }
    this.#isFlushing = false;
  }
}
