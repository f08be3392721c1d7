import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { OFFICIAL_CLI } from "../../durable-objects/run-engine/runs/holding.ts";
import { recordOf } from "../../durable-objects/run-engine/store/runs.ts";
import { FlowChecks } from "./flow-checks.ts";

const labelOf = (run) => run.payload.data && JSON.parse(run.payload.data).label;
const byText = (a, b) => a.localeCompare(b);
const count = (items, test) => items.filter(test).length;

/** The limits of `BUILD`, stated again so that a fault in reading them shows too. */
const LIMITS = [
  { tasks: ["serial", "sibling"], perKey: 1 },
  { tasks: ["capped"], total: 3 },
  { tasks: ["capped", "timed"], perKey: 1, total: 2 },
];

/** Watches every commit, and keeps its own history to hold the objects to. */
export class Checks {
  /** The latest record of each run there has been. */
  runs = new Map();
  concurrency = new Map();
  unfinished = 0;
  trace = createHash("sha256");
  #labels = new Map();
  #numbers = new Map();
  #holders = new Map();
  #starts = new Set();
  #flow = new FlowChecks();
  #resumes = new Set();
  #failures = new Map();
  /** Each attempt's latest journal write. */
  #writes = new Map();
  /** By run id, what each of its steps has given. */
  #steps = new Map();

  constructor(world, environment, sql) {
    Object.assign(this, { world, environment, sql });
  }

  afterCommit(commit) {
    for (const changed of commit.runs) {
      const text = JSON.stringify(recordOf(changed));
      this.trace.update(text);
      const run = JSON.parse(text);
      const before = this.runs.get(run.id);
      this.runs.set(run.id, run);
      this.#numbers.set(run.id, changed.number);
      if (before) this.#checkTransition(before, run, changed.state);
      else this.#checkCreation(run);
      this.#checkWakeUp(changed);
      this.#flow.noteChange(this.world, before, run, changed.state);
      const isActive = ["DEQUEUED", "EXECUTING"].includes(run.status);
      if (isActive) this.#holders.set(run.id, { run, executor: changed.state.executor });
      else this.#holders.delete(run.id);
    }
    if (commit.runs.length > 0) this.#checkLimits();
    this.#flow.afterCommit(this.world, this.sql);
    for (const [, { stored = [] }] of commit.work) for (const ref of stored) this.#checkSuspension(ref);
  }

  #hasUnseenEnd(runId, lastEnd) {
    const query = "SELECT 1 FROM run_waits WHERE run = ? AND end_number > ?";
    return this.sql.first(query, this.#numbers.get(runId), lastEnd) !== undefined;
  }

  #checkWakeUp({ id, attempt, status, state }) {
    const lastEnd = this.#writes.get(`${id}/${attempt}`)?.activity?.lastEnd;
    if (status !== "WAITING_TO_RESUME" || state.lane !== undefined || lastEnd === undefined) return;
    assert.ok(!this.#hasUnseenEnd(id, lastEnd), "a run waits for a wait that has ended");
  }

  #checkSuspension({ runId, attempt, serial }) {
    const write = this.#writes.get(`${runId}/${attempt}`);
    const lastEnd = write.serial === serial ? write.activity?.lastEnd : undefined;
    if (lastEnd === undefined || this.#hasUnseenEnd(runId, lastEnd)) return;
    assert.notEqual(this.runs.get(runId).status, "EXECUTING", "a run with nothing to do kept its slot");
  }

  writing(write) {
    this.#writes.set(`${write.runId}/${write.attempt}`, write);
  }

  stepGave(runId, key, output) {
    const steps = this.#steps.get(runId) ?? new Map();
    assert.deepEqual(output, steps.get(key) ?? output, "a step's stored outcome changed");
    this.#steps.set(runId, steps.set(key, output));
  }

  #checkStepsAndText(stream, postgres) {
    const { live, late } = stream.read();
    assert.deepEqual(live, late, "a live reader and a late one differ");
    for (const run of this.runs.values()) {
      for (const key of this.#steps.get(run.id)?.keys() ?? []) {
        assert.ok(postgres.table("steps").has(`${run.id}/${key}`), "a step never reached Postgres");
        // A step that ends after its run was cancelled changes nothing.
        if (run.status !== "CANCELED")
          assert.equal(run.metadata[key], 1, "a step's metadata was not applied once");
      }
      if (!run.output || !JSON.parse(run.output.data).hasStreamed) continue;
      const { steps } = JSON.parse(run.payload.data);
      assert.deepEqual(
        late.flatMap(([runId, place]) => (runId === run.id ? place : [])),
        steps.flatMap(({ kind }, place) => (kind === "step" || kind === "say" ? place : [])),
        "a stream is not as an undisturbed run would leave it",
      );
    }
  }

  #checkCreation(run) {
    if (run.completedAt === undefined) this.unfinished++;
    const label = labelOf(run);
    if (!label) return;
    assert.ok(!this.#labels.has(label), `${label} was made twice`);
    this.#labels.set(label, run.id);
  }

  #checkTransition(before, run, state) {
    assert.ok(run.revision > before.revision, "a revision went back");
    const outcomeOf = ({ status, output, error, completedAt, attempt }) => ({
      status,
      output,
      error,
      completedAt,
      attempt,
    });
    if (before.completedAt !== undefined) {
      return assert.deepEqual(outcomeOf(run), outcomeOf(before), "a final state changed");
    }
    if (run.completedAt !== undefined) {
      this.unfinished--;
      this.world.note(`run ${run.status}`);
    }
    const attempts = run.attempts ?? [];
    assert.ok(count(attempts, (it) => it.finishedAt === undefined) <= 1, "two attempts are live");
    this.#failures.set(
      run.id,
      count(attempts, (it) => it.error?.raw?.startsWith("own")),
    );
    if (run.output)
      assert.equal(JSON.parse(run.output.data).attempt, run.attempt, "a stale attempt's result was kept");
    if (before.status !== "WAITING_TO_RESUME" || run.status !== "EXECUTING") return;
    this.world.note(run.attempt === before.attempt ? "resume in place" : "resume elsewhere");
    assert.ok(state.slot, "a run resumed without a slot");
  }

  #checkLimits() {
    const holders = [...this.#holders.values()];
    assert.ok(
      holders.length <= this.environment.limits.runConcurrency,
      "the environment's limit is exceeded",
    );
    for (const { run, executor } of holders) {
      const room = executor === OFFICIAL_CLI ? Infinity : this.concurrency.get(executor);
      assert.ok(
        count(holders, (it) => it.executor === executor) <= room,
        "a runner's concurrency is exceeded",
      );
      for (const { tasks, perKey = Infinity, total = Infinity } of LIMITS) {
        const sharing = holders.filter((it) => tasks.includes(it.run.task));
        assert.ok(sharing.length <= total, "a total limit is exceeded");
        assert.ok(
          count(sharing, (it) => it.run.concurrencyKey === run.concurrencyKey) <= perKey,
          "a key's limit is exceeded",
        );
      }
    }
  }

  afterQueueChange({ state, settings }) {
    assert.ok(state.slicesInFlight >= 0 && state.slicesInFlight <= settings.BATCH_CONCURRENCY_LIMIT_DEFAULT);
  }

  failuresOf(runId) {
    return this.#failures.get(runId) ?? 0;
  }

  started({ id, attempt }) {
    assert.ok(!this.#starts.has(`${id}/${attempt}`), "an attempt was executed twice");
    this.#starts.add(`${id}/${attempt}`);
  }

  /** A parent learns how a child really ended, and once in each attempt. */
  childResult(result, label, parent) {
    const key = `${parent.attempt}/${label}`;
    assert.ok(!this.#resumes.has(key), "a parent resumed twice");
    this.#resumes.add(key);
    const child = this.runs.get(result.id);
    if (!child) return assert.equal(result.error.code, "BATCH_ITEM_COULD_NOT_TRIGGER");
    assert.ok(child.completedAt, "a parent resumed before its child had finished");
    assert.equal(labelOf(child) ?? label, label);
    assert.deepEqual([result.ok, result.output], [child.status === "COMPLETED_SUCCESSFULLY", child.output]);
  }

  atEnd({ postgres, engine, queue, stream, acknowledged, settings }) {
    this.#checkStepsAndText(stream, postgres);
    for (const label of acknowledged)
      assert.ok(this.#labels.has(label), `${label} was acknowledged but has no run`);
    assert.deepEqual(postgres.table("runs"), this.runs, "Postgres differs from the engine");

    const runs = [...this.runs.values()];
    for (const run of runs) {
      const children = runs.filter((it) => it.parentId === run.id);
      const successes = children.filter((it) => it.status === "COMPLETED_SUCCESSFULLY");
      // A parent that has left the object no longer changes.
      const inTime = count(
        successes,
        (it) => it.completedAt < run.completedAt + settings.FINISHED_RUN_WINDOW,
      );
      // A child that was cancelled while its result was on its way still leaves its metadata.
      const cancelled = count(children, (it) => it.status === "CANCELED");
      const counted = run.metadata?.succeeded ?? 0;
      assert.ok(
        counted >= inTime && counted <= successes.length + cancelled,
        "metadata was not applied exactly once",
      );
    }

    for (const { record } of queue.sql.all("SELECT record FROM batches")) {
      const { batch } = JSON.parse(record);
      assert.deepEqual(JSON.parse(JSON.stringify(postgres.table("queued_batches").get(batch.id))), batch);
      const made = runs.filter((run) => run.batchId === batch.id).map((run) => run.id);
      const listed = [...postgres.table("batch_items").values()].filter((item) =>
        item.id.startsWith(batch.id),
      );
      assert.deepEqual(listed.map((item) => item.runId).sort(byText), made.sort(byText));
      assert.equal(made.length, batch.receivedCount, "a batch does not have one run for each item");
      if (made.length > 0)
        assert.ok(postgres.table("batches").get(batch.id).completedAt, "a batch never completed");
    }
    for (const table of ["runs", "run_waits", "journal", "stream_writers", "reservations", "charges"]) {
      assert.deepEqual(engine.sql.all(`SELECT * FROM ${table}`), [], `${table} were left in the engine`);
    }
  }
}
