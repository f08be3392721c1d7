/** What simulated tasks and callers do. Each run's payload says which steps it takes. */
import assert from "node:assert/strict";
import { createBatch } from "../../durable-objects/batch-queue/admission.ts";
import { addItems } from "../../durable-objects/batch-queue/ingest.ts";
import { HOUR } from "../../shared/durations.ts";
import { newId, randomText } from "../../shared/ids.ts";
import { jsonPacket } from "../../shared/packets.ts";

const retry = { maxAttempts: 3, minTimeoutInMs: 100, maxTimeoutInMs: 500 };
const vendor = { name: "vendor", total: 3, perKey: 2, period: "2s" };
const credits = { name: "credits", total: 25, perKey: 15, period: "3s", estimate: 10 };

export const BUILD = {
  contentHash: "simulated",
  tasks: [
    { id: "free", retry },
    { id: "serial", retry, queue: { name: "shared", concurrencyLimit: 1 } },
    { id: "sibling", retry, queue: { name: "shared" } },
    { id: "capped", retry, concurrency: { inline: { total: 3 }, limits: ["api"] } },
    { id: "timed", maxDuration: 2, concurrency: { limits: ["api"] } },
    { id: "rated", retry, rateLimits: [vendor] },
    { id: "metered", retry, rateLimits: [vendor], budgets: [credits] },
  ],
  concurrencyLimits: [{ name: "api", perKey: 1, total: 2 }],
};

export function randomProgram(world, depth) {
  const child = () => randomProgram(world, depth + 1);
  const steps = [
    () => ({ kind: "work", ms: world.pick([5, 50, 300, 300, 6000]) }),
    () => ({ kind: "sleep", ms: world.int(100, 4000) }),
    () => ({ kind: "step", ms: world.pick([5, 300]) }),
    () => ({ kind: "say" }),
    () => ({ kind: "token", isRaced: world.random() < 0.5, completeInMs: world.int(1, 3000) }),
    () => ({ kind: "child", child: child(), awaited: world.random() < 0.8 }),
    () => ({ kind: "batch", children: Array.from({ length: world.int(1, 3) }, child) }),
  ];
  return {
    task: world.pick(BUILD.tasks).id,
    key: world.pick([undefined, "a", "b"]),
    failures: world.pick([0, 0, 0, 0, 1, 3]),
    steps: Array.from({ length: world.int(depth ? 0 : 1, depth ? 1 : 4) }, () =>
      world.pick(depth < 2 ? steps : steps.slice(0, 4))(),
    ),
  };
}

/** `label` names the one intention behind a run: two runs with the same label are a duplicate. */
export function requestFor({ task, key, ...program }, label, options = {}) {
  return { task, payload: jsonPacket({ label, ...program }), options: { concurrencyKey: key, ...options } };
}

export function* sendBatch(system, requests, { parent, step, abandonAfter } = {}) {
  const { world, engine, queue, environment } = system;
  const requestKey = randomText(12, world.random);
  let id = newId("batch", world.now, world.random);
  if (step) id = (yield* world.call(engine.operation("recordStep", { step, value: id }))).value;
  const batch = { id, runCount: requests.length, parentRunId: parent };
  yield* world.call(() => queue.transact((it) => createBatch(it, { ...batch, environment, tasks: [] })));
  if (parent) {
    const identity = { requestKey, step };
    yield* world.call(engine.operation("openBatch", { ...batch, resumesParent: true, identity }));
  }
  const indexes = [...requests.keys()].slice(0, abandonAfter).sort(() => world.random() - 0.5);
  while (indexes.length > 0) {
    const part = indexes.splice(0, world.int(1, 4));
    const upload = {
      batchId: id,
      indexes: part,
      items: part.map((index) => JSON.stringify(requests[index])),
    };
    const receipt = yield* world.call(() => queue.transact((it) => addItems(it, upload)));
    assert.ok(receipt.batch.receivedCount >= part.length);
    for (const index of part) system.acknowledged.add(JSON.parse(requests[index].payload.data).label);
  }
  return id;
}

function* takeStep(system, run, step, place, label, executor) {
  const { world, engine } = system;
  const identity = (call = "") => ({
    requestKey: randomText(12, world.random),
    step: executor.step(label + call),
  });
  const call = (name, input) => world.call(engine.operation(name, input));
  switch (step.kind) {
    case "work":
      return yield step.ms;
    // Only a runner that keeps a journal has steps, withdraws chunks, or hears of waits one by one.
    case "step":
      return yield* executor.runStep?.(place, step.ms) ?? [];
    case "say":
      return yield* executor.say?.(place) ?? [];
    case "sleep": {
      const date = new Date(world.now + step.ms).toISOString();
      const { id } = yield* call("waitUntil", { runId: run.id, date, identity: identity() });
      return assert.equal((yield* executor.waitFor(id))[0].ok, true);
    }
    case "token": {
      const { id: tokenId } = yield* call("createToken", { timeout: "2s", identity: identity() });
      world.after(
        step.completeInMs,
        engine.operation("completeToken", { tokenId, output: jsonPacket(tokenId) }),
      );
      yield* call("waitForToken", { runId: run.id, tokenId, identity: identity(" wait") });
      if (step.isRaced && executor.begin) {
        // The loser is still open when the run ends.
        const date = new Date(world.now + HOUR).toISOString();
        yield* call("waitUntil", { runId: run.id, date, identity: identity(" loser") });
      }
      const [result] = yield* executor.waitFor(tokenId);
      return assert.match(result.output.data, result.ok ? RegExp(tokenId) : /TRIGGER_WAITPOINT_TIMEOUT/);
    }
    case "child": {
      const request = requestFor(step.child, label, {
        parentRunId: run.id,
        resumeParentOnCompletion: step.awaited,
      });
      const { id } = yield* call("trigger", { request, identity: identity() });
      system.acknowledged.add(label);
      if (step.awaited) system.checks.childResult((yield* executor.waitFor(id))[0], label, run);
      return;
    }
    case "batch": {
      const requests = step.children.map((child, index) => requestFor(child, `${label}#${index}`));
      const id = yield* sendBatch(system, requests, { parent: run.id, step: executor.step(label) });
      const results = yield* executor.waitFor(id);
      assert.deepEqual(
        results.map((result) => result.index),
        [...requests.keys()],
      );
      for (const result of results) system.checks.childResult(result, `${label}#${result.index}`, run);
    }
  }
}

/**
 * One attempt, giving its result. `executor.replays` is whether an attempt that did not fail by itself
 * passes its steps on to the next.
 */
export function* execute(system, run, executor) {
  const { label, steps, failures } = JSON.parse(run.payload.data);
  const failed = system.checks.failuresOf(run.id);
  const round = executor.replays ? failed : `attempt${run.attempt}`;
  try {
    yield* executor.begin?.(run) ?? [];
    for (const [index, step] of steps.entries())
      yield* takeStep(system, run, step, index, `${label}/${round}.${index}`, executor);
  } catch (error) {
    if (error.name !== "Failure") throw error;
    return { ok: false, error: { type: "STRING_ERROR", raw: `own: ${error.message}` }, retryDelayMs: 100 };
  }
  const totals = run.task === "metered" ? { spent: [{ budget: "credits", amount: 4 }] } : undefined;
  if (run.task === "rated" && run.attempt === 1 && failures === 1) {
    const exhaustion = { limit: { kind: "rate", name: "vendor" }, forMs: 1500 };
    return { ok: false, error: { type: "STRING_ERROR", raw: "own: exhausted" }, exhaustion };
  }
  if (failed < failures)
    return { ok: false, error: { type: "STRING_ERROR", raw: "own: planned" }, retryDelayMs: 200, totals };
  const parentOperations = run.parentId ? [{ type: "increment", key: "succeeded", value: 1 }] : [];
  return {
    ok: true,
    output: jsonPacket({ label, attempt: run.attempt, hasStreamed: Boolean(executor.say) }),
    metadata: { parentOperations },
    totals,
  };
}
