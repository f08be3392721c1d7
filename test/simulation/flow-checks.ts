import assert from "node:assert/strict";

const sum = (items) => items.reduce((total, it) => total + it.amount, 0);
const isActive = (run) => ["DEQUEUED", "EXECUTING"].includes(run?.status);

/** Holds the engine to the rate limit and budget of `BUILD`, from a history of its own. */
export class FlowChecks {
  #starts = [];
  #spent = [];
  #charged = new Set();
  #pausedUntil = 0;
  #pauses = new Set();
  #admitted = [];

  noteChange(world, before, run, state) {
    if (run.task !== "rated" && run.task !== "metered") return;
    const key = run.concurrencyKey ?? "";
    const attempt = `${run.id}/${state.charged?.attempt}`;
    if (state.charged && !this.#charged.has(attempt)) {
      this.#charged.add(attempt);
      this.#spent.push({ at: world.now, key, amount: 4 });
    }
    const last = run.attempts?.at(-1);
    if (last?.error?.raw === "own: exhausted" && run.completedAt === undefined && !this.#pauses.has(run.id)) {
      this.#pauses.add(run.id);
      this.#pausedUntil = last.finishedAt + 1500;
      world.note("limit exhausted");
    }
    const isNewAttempt = before?.status === "EXECUTING" && run.attempt > before.attempt;
    const isStart = isNewAttempt || (!isActive(before) && before?.status !== "WAITING_TO_RESUME");
    if (!isActive(run) || !isStart) return;
    assert.ok(world.now >= this.#pausedUntil, "a run started under an exhausted limit");
    this.#starts = [...this.#starts.filter(({ at }) => at > world.now - 2000), { at: world.now, key }];
    assert.ok(this.#starts.length <= 3, "a rate limit's total is exceeded");
    assert.ok(this.#starts.filter((it) => it.key === key).length <= 2, "a key's rate limit is exceeded");
    if (this.#starts.length === 3) world.note("rate limit reached");
    if (run.task === "metered") this.#admitted.push(key);
  }

  afterCommit(world, sql) {
    if (this.#starts.length === 0) return;
    const held = sql.all(
      `SELECT coalesce(record ->> 'concurrencyKey', '') AS key, value AS amount, executor,
              record ->> 'status' AS status FROM runs, json_each(state, '$.reserved')`,
    );
    for (const { executor, status } of held)
      assert.ok(executor || status === "WAITING_TO_RESUME", "a reservation outlasted its attempt");
    const counted = sql.all("SELECT amount FROM reservations WHERE meter = ?", '["budget:credits"]');
    assert.equal(sum(counted), sum(held), "a reservation leaked");
    const taken = [...held, ...this.#spent.filter(({ at }) => at > world.now - 3000)];
    for (const key of this.#admitted.splice(0)) {
      assert.ok(sum(taken) <= 25, "a run started beyond a budget's total");
      assert.ok(sum(taken.filter((it) => it.key === key)) <= 15, "a run started beyond its key's budget");
      if (sum(taken) > 15) world.note("budget reached");
    }
  }
}
