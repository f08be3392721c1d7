import { BUILD, execute } from "./programs.ts";

/** `trigger.dev dev` as the engine sees it: it dequeues, names snapshots and polls for news. */
export class SimulatedCli {
  isAlive = true;
  #held = new Map();

  constructor(system) {
    Object.assign(this, { system, world: system.world, engine: system.engine });
    this.world.spawn(this.#dequeue(), () => this.isAlive);
  }

  die() {
    this.isAlive = false;
  }

  #call(name, input) {
    return this.world.call(this.engine.operation(name, input));
  }

  *#dequeue() {
    const version = yield* this.#call("registerBuild", BUILD);
    for (;;) {
      const dequeued = yield* this.#call("dequeueCliRun", { version, wasHeld: false });
      if (dequeued) {
        const { run, snapshot } = dequeued;
        const held = { runId: run.id, snapshot };
        this.#held.set(run.id, held);
        const isAlive = () => this.isAlive && this.#held.get(run.id) === held;
        this.world.spawn(this.#attempts(held), isAlive);
        this.world.spawn(this.#beat(held), isAlive);
      }
      yield dequeued ? 20 : 1000;
    }
  }

  *#beat(held) {
    for (;;) {
      yield 2000;
      yield* this.world.send(this.engine.operation("acknowledgeCliSnapshot", { ...held }));
    }
  }

  *#attempts(held) {
    try {
      for (let status = "RETRY_IMMEDIATELY"; status === "RETRY_IMMEDIATELY"; yield 200) {
        const { run, snapshot } = yield* this.#call("startCliAttempt", { ...held });
        held.snapshot = snapshot;
        this.system.checks.started(run);
        const executor = { step: () => undefined, waitFor: (target) => this.#waitFor(held, run, target) };
        const result = yield* execute(this.system, run, executor);
        const completed = yield* this.#call("completeCliAttempt", { ...held, ...result });
        held.snapshot = completed.snapshot;
        status = completed.attemptStatus;
      }
    } catch (error) {
      if (error.name !== "Failure") throw error;
    }
    this.#held.delete(held.runId);
  }

  *#waitFor(held, { attempt }, target) {
    for (; ; yield 500) {
      const { latest, page } = yield* this.#call("readCliSnapshot", held);
      if (latest.run.attempt !== attempt || !latest.executionStatus.startsWith("EXECUTING")) {
        this.#held.delete(held.runId);
        continue;
      }
      if (page.results.some((result) => (result.batchId ?? result.id) === target)) return page.results;
    }
  }
}
