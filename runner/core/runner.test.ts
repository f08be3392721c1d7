import { afterEach, beforeEach, expect, it, vi } from "vitest";
import {
  DRAIN_OUTAGE_TIMEOUT_MS,
  MAX_RESULTS_PER_MESSAGE,
  RUNNER_PING_INTERVAL_MS,
  RUNNER_PING_MISSES,
} from "../../shared/limits.ts";
import { task } from "../../sdk/tasks/task.ts";
import { createBuild, definitionsOf } from "./build.ts";
import { executeInProcess } from "./in-process.ts";
import { Runner } from "./runner.ts";

const run = vi.fn();
const build = await createBuild(definitionsOf([task({ id: "noop", run })]));
const welcome = { type: "welcome", protocol: 2, environment: {}, version: "1", heartbeatIntervalMs: 1000 };
const startOf = (id: string) => ({
  id,
  task: "noop",
  attempt: 1,
  countedAttempts: 1,
  durationMs: 0,
  payload: {},
});
const nextTurn = () => new Promise((resolve) => setImmediate(() => setImmediate(resolve)));

/** A runner whose sockets the test opens, feeds and breaks, to force orders that a real server makes rare. */
function scripted(options = {}) {
  const sockets: any[] = [];
  const runner = new Runner({
    client: { baseURL: "http://127.0.0.1:1", accessToken: "unused" },
    manifest: build.manifest,
    execute: executeInProcess(build),
    name: "scripted",
    ...options,
    openSocket(_url, _headers, events) {
      const sent: any[] = [];
      const receive = (message: object) => events.onMessage(JSON.stringify(message));
      sockets.push({ ...events, sent, receive });
      return { send: (text) => sent.push(text === "ping" ? { type: text } : JSON.parse(text)), close() {} };
    },
  });
  const accept = () => {
    const socket = sockets.at(-1);
    socket.onOpen();
    socket.receive(welcome);
    return socket;
  };
  const onStopped = vi.fn();
  void runner.stopped.then(onStopped);
  return { runner, sockets, accept, onStopped };
}

beforeEach(() => {
  run.mockClear();
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date"] });
});
afterEach(() => vi.useRealTimers());

it("sends the results of one turn together, in messages that the engine will take", async () => {
  const socket = scripted().accept();
  const start = Array.from({ length: MAX_RESULTS_PER_MESSAGE + 1 }, (_, index) => startOf(`run_${index}`));
  socket.receive({ type: "work", start });
  await nextTurn();
  expect(socket.sent.slice(1).map((message) => message.results.length)).toEqual([MAX_RESULTS_PER_MESSAGE, 1]);
});

it("repeats only unacknowledged results after a reconnection, and executes a repeated start once", async () => {
  const { accept } = scripted();
  const first = accept();
  first.receive({ type: "work", start: [startOf("a"), startOf("b")] });
  await nextTurn();
  first.receive({ type: "work", acknowledged: [{ runId: "a", attempt: 1 }] });
  first.onClose("reset");
  await vi.advanceTimersByTimeAsync(100);
  const second = accept();
  second.receive({ type: "work", start: [startOf("b")] });
  await nextTurn();
  const ref = { runId: "b", attempt: 1 };
  expect(second.sent).toMatchObject([{ runnerId: first.sent[0].runnerId, held: [ref] }, { results: [ref] }]);
  expect(run).toHaveBeenCalledTimes(2);
});

it("sends no heartbeat while idle, and replaces a socket that stops answering pings", async () => {
  const { accept, sockets } = scripted();
  const socket = accept();
  await vi.advanceTimersByTimeAsync(RUNNER_PING_INTERVAL_MS * (RUNNER_PING_MISSES + 1) - 1);
  expect(socket.sent.slice(1)).toEqual(Array(RUNNER_PING_MISSES).fill({ type: "ping" }));
  expect(sockets).toHaveLength(1);
  await vi.advanceTimersByTimeAsync(101);
  expect(sockets).toHaveLength(2);
});

it("finishes a run whose start crossed its request to drain", async () => {
  const { runner, accept, onStopped } = scripted();
  const socket = accept();
  runner.drain();
  socket.receive({ type: "work", start: [startOf("a")] });
  socket.receive({ type: "work", drained: true });
  await nextTurn();
  expect(onStopped).not.toHaveBeenCalled();
  socket.receive({ type: "work", acknowledged: [{ runId: "a", attempt: 1 }] });
  await runner.stopped;
  expect(socket.sent.map((message) => message.type)).toEqual(["hello", "drain", "results", "goodbye"]);
});

it("finishes the runs that its hello earned it, when it is drained before the welcome", async () => {
  const { runner, sockets } = scripted();
  const [socket] = sockets;
  socket.onOpen();
  runner.drain();
  socket.receive(welcome);
  socket.receive({ type: "work", start: [startOf("a")], drained: true });
  await nextTurn();
  expect(socket.sent.at(-1)).toMatchObject({ results: [{ runId: "a", ok: true }] });
});

it("ends a drain whose second socket is lost before its welcome", async () => {
  const { runner, sockets, onStopped } = scripted();
  sockets[0].onClose("refused");
  await vi.advanceTimersByTimeAsync(100);
  sockets[1].onOpen();
  runner.drain();
  sockets[1].onClose("reset");
  await nextTurn();
  expect(onStopped).toHaveBeenCalled();
});

it("returns a run whose process cannot be started, and starts the others", async () => {
  const execute = (assignment, events) => {
    if (assignment.start.machine) throw new Error("spawn ENOMEM");
    return executeInProcess(build)(assignment, events);
  };
  const socket = scripted({ execute }).accept();
  socket.receive({ type: "work", start: [{ ...startOf("a"), machine: "micro" }, startOf("b")] });
  await nextTurn();
  expect(socket.sent.flatMap((message) => message.results ?? [])).toMatchObject([
    {
      runId: "a",
      excuse: "returned",
      error: { code: "TASK_RUN_CRASHED", message: expect.stringContaining("ENOMEM") },
    },
    { runId: "b", ok: true },
  ]);
});

it("gives up a drain when the server stays away", async () => {
  const { runner, accept, onStopped } = scripted();
  const socket = accept();
  socket.receive({ type: "work", start: [startOf("a")] });
  await nextTurn();
  socket.onClose("reset");
  runner.drain();
  await vi.advanceTimersByTimeAsync(DRAIN_OUTAGE_TIMEOUT_MS);
  expect(onStopped).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(welcome.heartbeatIntervalMs);
  expect(onStopped).toHaveBeenCalled();
});

it("sends a receipt before it begins a run", () => {
  const socket = scripted({ execute: () => socket.sent.push("begun") }).accept();
  socket.receive({ type: "work", serial: 7, start: [startOf("a")] });
  expect(socket.sent.slice(1)).toEqual([{ type: "received", serial: 7 }, "begun"]);
});

it("begins nothing that was sent while it was suspended, but does once it has caught up", async () => {
  const execute = vi.fn();
  const { accept } = scripted({ execute });
  const first = accept();
  vi.setSystemTime(Date.now() + 60_000);
  first.receive({ type: "work", serial: 1, start: [startOf("stale")] });
  await vi.advanceTimersByTimeAsync(100);
  const second = accept();
  expect([second === first, second.sent[0].held]).toEqual([false, []]);
  vi.setSystemTime(Date.now() + 60_000);
  second.onMessage("pong");
  second.receive({ type: "work", serial: 2, start: [startOf("fresh")] });
  expect(execute.mock.calls.map(([{ start }]) => start.id)).toEqual(["fresh"]);
});
