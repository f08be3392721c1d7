import { jsonPacket } from "../../shared/packets.ts";
import { RUNNER_PROTOCOL } from "../../shared/runner-protocol.ts";
import { SimulatedRunner } from "./runner.ts";

/** One attempt's side of `shared/journal.ts`. Its code does one thing at a time, though it may leave a wait open. */
class JournalExecutor {
  replays = true;
  #serial = 0;
  #lastEnd;
  #ended = new Map();
  #steps = new Map();

  constructor(runner, attempt) {
    Object.assign(this, { runner, attempt, ref: attempt.ref, system: runner.system });
  }

  #call(name, input) {
    const { world, engine } = this.system;
    return world.call(engine.operation(name, { ...this.ref, ...input }));
  }

  *#write(content) {
    const write = { ...this.ref, serial: ++this.#serial, entries: [], ...content };
    this.system.checks.writing(write);
    this.attempt.write = write;
    this.runner.socket.toEngine({ type: "journal", writes: [write] });
    yield (wake) => {
      if (this.attempt.write) this.attempt.onStored = wake;
      else wake();
    };
  }

  *begin({ journal, replacedStreams }) {
    if (journal) {
      const { entries } = yield* this.#call("getJournal");
      for (const { key, step } of entries) if (step?.status === "COMPLETED") this.#steps.set(key, step);
      yield* this.#write({ hasCaughtUp: true });
    }
    const keptScopes = [...this.#steps.values()].map((step) => step.wrote.scope);
    if (replacedStreams) yield* this.system.stream.edit(this.ref, { type: "withdraw-earlier", keptScopes });
  }

  step(key) {
    return { ...this.ref, key };
  }

  say(value, scope = "") {
    return this.system.stream.write(this.ref, scope, value);
  }

  /** A step that takes some time, writes one chunk and counts itself in the run's metadata. */
  *runStep(index, ms) {
    const { checks, stream, world } = this.system;
    const key = `step#${index}`;
    let step = this.#steps.get(key);
    if (step) {
      world.note("step given back");
      yield* stream.edit(this.ref, { type: "move", groups: [[step.wrote.scope]] });
    } else {
      step = { name: key, status: "EXECUTING", tries: 1, startedAt: world.now, idempotencyKey: key };
      yield* this.#write({ entries: [{ key, record: "{}", step }] });
      const wrote = { scope: `${key}@${this.ref.attempt}`, streams: [] };
      yield* this.say(index, wrote.scope);
      yield ms;
      step = { ...step, status: "COMPLETED", output: jsonPacket(this.ref.attempt), wrote };
      const metadata = { operations: [{ type: "increment", key, value: 1 }] };
      yield* this.#write({ entries: [{ key, step, position: index + 1 }], metadata });
    }
    checks.stepGave(this.ref.runId, key, step.output);
  }

  *#fetchEnded() {
    this.attempt.isCued = false;
    const page = yield* this.#call("getEndedWaits", { after: this.#lastEnd });
    for (const ended of page?.waits ?? []) {
      this.#ended.set(ended.target, ended);
      this.#lastEnd = ended.end;
    }
  }

  *waitFor(target) {
    for (;;) {
      if (this.attempt.isCued) yield* this.#fetchEnded();
      const ended = this.#ended.get(target);
      if (ended) {
        yield* this.#write({ activity: "busy" });
        if (ended.result) return [ended.result];
        return (yield* this.#call("getWaitResults", { target })).results;
      }
      yield* this.#write({ activity: { lastEnd: this.#lastEnd ?? 0 } });
      yield* this.runner.untilCued(this.attempt);
    }
  }
}

/** A runner of the current protocol. */
export class JournalRunner extends SimulatedRunner {
  get protocol() {
    return RUNNER_PROTOCOL;
  }

  connect() {
    super.connect();
    const writes = [...this.held.values()].flatMap(({ write }) => write ?? []);
    if (this.isAlive && writes.length > 0) this.socket.toEngine({ type: "journal", writes });
  }

  receive(message) {
    for (const { runId, attempt, serial } of message.stored ?? []) {
      const held = this.held.get(runId);
      if (held?.ref.attempt !== attempt || held.write?.serial !== serial) continue;
      held.onStored?.();
      held.write = held.onStored = undefined;
    }
    super.receive(message);
  }

  executorFor(attempt) {
    return new JournalExecutor(this, attempt);
  }
}
