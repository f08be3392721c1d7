import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../shared/durations.ts";
import { MAX_WAKE_UPS_AT_ONCE } from "../../../shared/limits.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

const HOST = {
  concurrency: 5,
  hello: { protocol: 2, offer: { slots: 5, isRetired: false, isOnDemand: true } },
};

function setUp({ task = {}, runner = HOST, limits = {}, ...build } = {}) {
  const rig = engineRig(nodeSql(), { limits });
  const tasks = [{ id: "t", ...task }];
  const manifest = { contentHash: "h", ...build };
  rig.call.registerEndpoint({ url: "https://tasks.example", secret: "s", build: { ...manifest, tasks } });
  const runners = [];
  const answer = () => runners[runners.push(rig.connect(tasks, { ...manifest, ...runner })) - 1];
  return {
    ...rig,
    answer,
    queue: (count, options = () => ({})) =>
      Array.from({ length: count }, (_, n) => rig.trigger("t", n, options(n))),
    /** Answers wake-ups until none comes, and tells how many runs each runner was given. */
    answerAll() {
      while (runners.length < rig.wakeUps.length) {
        expect(rig.wakeUps.length - runners.length).toBeLessThanOrEqual(MAX_WAKE_UPS_AT_ONCE);
        answer();
      }
      return runners.map((it) => it.start.length);
    },
  };
}

test("an endpoint is woken for as many runners as the queue fills, several at a time", () => {
  const { queue, answer, answerAll, wakeUps } = setUp();
  queue(52);
  expect(wakeUps).toHaveLength(1);
  answer();
  expect(wakeUps).toHaveLength(1 + MAX_WAKE_UPS_AT_ONCE);
  expect(answerAll()).toEqual([...Array(10).fill(5), 2]);
});

test("a second runner is woken when a 0.1.0 Worker is full", () => {
  const { queue, answerAll } = setUp({ runner: { concurrency: 100 } });
  queue(100);
  expect(answerAll()).toEqual([100]);
  queue(1);
  expect(answerAll()).toEqual([100, 1]);
});

const LIMITED = { task: { queue: { name: "q" } }, queues: [{ name: "q", concurrencyLimit: 5 }] };

test.each([
  ["the environment's limit", { limits: { runConcurrency: 10 } }, undefined, [5, 5]],
  ["a queue's limit", LIMITED, undefined, [5]],
  ["the limit for each key", LIMITED, (n) => ({ concurrencyKey: `key-${n % 3}` }), [5, 5, 5]],
])("nothing is woken for runs that %s holds back", (_, setup, options, expected) => {
  const { queue, answerAll, advance } = setUp(setup);
  queue(60, options);
  expect(answerAll()).toEqual(expected);
  advance(10 * SECOND);
  expect(answerAll()).toEqual(expected);
});

test("an endpoint that stops answering is woken singly, and ever more rarely", () => {
  const { queue, answer, advance, wakeUps } = setUp();
  queue(100);
  answer();
  advance(MINUTE - SECOND);
  // After 2, 6, 14 and 30 seconds.
  expect(wakeUps).toHaveLength(1 + MAX_WAKE_UPS_AT_ONCE + 4);
});

test("new runs fill one runner before the next, so that spare ones fall idle", () => {
  const { queue, answer } = setUp();
  const runners = [answer(), answer(), answer()];
  queue(7);
  expect(runners.map((it) => it.start.length)).toEqual([5, 2, 0]);
});

test("a waiting run keeps its place, and resumes though the queue is long", () => {
  const { queue, answer, call, advance, run } = setUp();
  const host = answer();
  const [runId] = queue(5);

  call.waitUntil({ runId, date: "10s" });
  const idle = { runId, attempt: 1, serial: 1, entries: [], activity: { lastEnd: 0 } };
  host.send({ type: "journal", writes: [idle] });
  expect(run(runId).status).toBe("WAITING_TO_RESUME");
  queue(20);
  advance(11 * SECOND);
  expect([host.start.length, run(runId).status]).toEqual([5, "EXECUTING"]);
});
