import { randomText } from "../../shared/ids.ts";
import { BUILD, execute } from "./programs.ts";

/** Keeps order in each direction, and loses whatever is on its way when it is cut. */
class Socket {
  isOpen = true;
  #arrival = { up: 0, down: 0 };

  constructor(runner) {
    this.runner = runner;
  }

  #carry(direction, deliver) {
    const { world } = this.runner;
    const delay = world.fault("slow socket", 0.02) ? world.int(200, 3000) : world.int(1, 10);
    this.#arrival[direction] = Math.max(this.#arrival[direction], world.now + delay);
    world.after(this.#arrival[direction] - world.now, () => this.isOpen && deliver());
  }

  toEngine(message) {
    const copy = structuredClone(message);
    this.#carry("up", () => this.runner.engine.receive(this, this.runner.id, copy));
  }

  toRunner(message) {
    const copy = JSON.parse(JSON.stringify(message));
    this.#carry("down", () => this.runner.receive(copy));
  }

  cut({ isNoticed = true } = {}) {
    if (!this.isOpen) return;
    this.isOpen = false;
    const { runner } = this;
    const { world } = runner;
    if (isNoticed) world.after(world.int(1, 1500), () => runner.engine.noticeClosed(this, runner.id));
    world.after(world.fault("long disconnection", 0.2) ? 9000 : world.int(10, 1000), () => runner.connect());
  }
}

/** A runner that keeps to `shared/runner-protocol.ts` as 0.1.0 had it, with no journal. */
export class SimulatedRunner {
  isAlive = true;
  /** By run id. */
  held = new Map();

  constructor(system) {
    Object.assign(this, { system, world: system.world, engine: system.engine });
    this.id = `runner-${randomText(8, this.world.random)}`;
    this.concurrency = this.world.int(1, 4);
    system.checks.concurrency.set(this.id, this.concurrency);
    this.connect();
    this.world.spawn(this.#beat(), () => this.isAlive);
  }

  connect() {
    if (!this.isAlive) return;
    this.socket = new Socket(this);
    const held = [...this.held.values()].map(({ ref }) => ref);
    const { id, concurrency, protocol } = this;
    this.socket.toEngine({
      type: "hello",
      runnerId: id,
      name: id,
      concurrency,
      build: BUILD,
      held,
      protocol,
    });
    const results = [...this.held.values()].flatMap(({ result }) => result ?? []);
    if (results.length > 0) this.socket.toEngine({ type: "results", results });
  }

  die() {
    this.isAlive = false;
    this.socket.cut({ isNoticed: this.world.random() < 0.7 });
  }

  drain() {
    this.concurrency = 0;
    this.socket.toEngine({ type: "drain" });
  }

  *#beat() {
    for (;;) {
      yield this.system.settings.RUNNER_HEARTBEAT_INTERVAL;
      if ([...this.held.values()].some((attempt) => !attempt.wake))
        this.socket.toEngine({ type: "heartbeat" });
      if (this.concurrency > 0 || this.held.size > 0) continue;
      this.socket.toEngine({ type: "goodbye" });
      this.isAlive = false;
    }
  }

  receive({ acknowledged = [], abort = [], cancel = [], resume = [], start = [] }) {
    if (!this.isAlive) return;
    const attemptsOf = (refs) =>
      refs.flatMap(({ runId, attempt }) =>
        this.held.get(runId)?.ref.attempt === attempt ? this.held.get(runId) : [],
      );
    for (const { ref } of attemptsOf([...acknowledged, ...abort])) this.held.delete(ref.runId);
    for (const attempt of attemptsOf(cancel)) {
      this.#report(attempt, { ok: false, error: { type: "INTERNAL_ERROR", code: "TASK_RUN_CANCELLED" } });
    }
    for (const attempt of attemptsOf(resume)) {
      attempt.isCued = true;
      attempt.wake?.();
    }
    for (const run of start) {
      this.system.checks.started(run);
      const attempt = { ref: { runId: run.id, attempt: run.attempt } };
      this.held.set(run.id, attempt);
      this.world.spawn(
        this.#run(run, attempt),
        () => this.isAlive && this.held.get(run.id) === attempt && !attempt.result,
      );
    }
  }

  #report(attempt, outcome) {
    attempt.result ??= { ...attempt.ref, ...outcome };
    this.socket.toEngine({ type: "results", results: [attempt.result] });
  }

  *#run(run, attempt) {
    this.#report(attempt, yield* execute(this.system, run, this.executorFor(attempt)));
  }

  executorFor(attempt) {
    return {
      replays: true,
      step: (key) => ({ ...attempt.ref, key }),
      waitFor: (target) => this.#waitFor(attempt, target),
    };
  }

  *untilCued(attempt) {
    if (attempt.isCued) return;
    yield (wake) => {
      attempt.wake = () => {
        attempt.wake = undefined;
        wake();
      };
    };
  }

  *#waitFor(attempt, target) {
    for (;;) {
      yield* this.untilCued(attempt);
      attempt.isCued = false;
      const page = yield* this.world.call(
        this.engine.operation("getWaitResults", { ...attempt.ref, target }),
      );
      if (page) return page.results;
    }
  }
}
