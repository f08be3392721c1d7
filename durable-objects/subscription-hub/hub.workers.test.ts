import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { afterEach, expect, test, vi } from "vitest";
import type { Environment } from "../../shared/environment.ts";
import { MAX_AWAITED_STREAMS, MAX_HUB_CHARACTERS } from "../../shared/limits.ts";
import type { Run } from "../../shared/run.ts";
import { bindings, createStoredEnvironment } from "../../test/support/workers.ts";
import { engineFor, HUB_TAG, openEngineSocket } from "../run-engine/client.ts";
import { decodeFrame, streamLog } from "../stream-log/client.ts";
import { stubFor } from "../support/rpc.ts";
import { HubClient } from "./client.ts";
import { Hub } from "./hub.ts";

afterEach(() => void vi.restoreAllMocks());

const HOLD = { omitted: [], holdMs: 20_000 };
const NOW = { omitted: [], holdMs: 0 };
const times = <T>(length: number, make: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length }, (_, index) => make(index)));

async function setUp() {
  const environment: Environment = await createStoredEnvironment();
  const engine = engineFor(bindings, environment);
  const engineStub = () => stubFor(bindings.RUN_ENGINE, environment);
  return {
    environment,
    engine,
    hub: (number = 0) => new HubClient(bindings, environment, number),
    trigger: async (options = {}, data = "1") =>
      (
        await engine.trigger({
          request: { task: "t", payload: { type: "text/plain", data }, options },
        } as never)
      ).id,
    write: (runId: string, n: number) =>
      engine.updateMetadata({ runId, update: { metadata: { n } }, identity: {} } as never),
    hibernate: async () => {
      await engine.flushed();
      await evictDurableObject(engineStub());
    },
    cutSockets: () =>
      runInDurableObject(engineStub(), (_, state) => {
        for (const socket of state.getWebSockets()) socket.close(1012);
      }),
    /** A hub in this isolate, with all that it asks of the engine but pings. */
    countedHub() {
      const asked: string[] = [];
      const hub = new Hub({
        engine: () => (asked.push("call"), engine),
        async connect() {
          const socket = (await openEngineSocket(bindings, environment, HUB_TAG)).webSocket!;
          socket.accept();
          return {
            send: (text: string) => (text.startsWith("{") && asked.push("message"), socket.send(text)),
            close: () => socket.close(),
            addEventListener: socket.addEventListener.bind(socket),
          };
        },
      });
      return { hub, asked };
    },
  };
}

test("a crowd costs the engine one message, and each viewer reads the latest write", async () => {
  const { trigger, write, countedHub } = await setUp();
  const runId = await trigger();
  const { hub, asked } = countedHub();
  for (let n = 0; n < 10; n++) {
    await write(runId, n);
    const seen = await times(100, () => hub.awaitRunChange({ runId, revision: -1, ...NOW }));
    expect(new Set(seen.map((run) => (run as Run).metadata?.n))).toEqual(new Set([n]));
  }
  expect(asked).toEqual(["message"]);
});

test("a crowd that follows a tag shares one flush, and one read of the log", async () => {
  const { trigger, countedHub } = await setUp();
  const runId = await trigger({ tags: ["a"] });
  const { hub, asked } = countedHub();
  const set = { tags: ["a"], createdFrom: 0 };
  await times(100, () => hub.flushed({ set, omitted: [] }));
  const pages = await times(100, () =>
    hub.awaitSetChanges({ set, position: { revision: 0, index: 0 }, ...HOLD }),
  );
  for (const page of pages) expect(page).toMatchObject({ runs: [{ id: runId }] });
  expect(asked).toEqual(["message", "call", "call"]);
});

test("skipped fields do not leave the engine", async () => {
  const { trigger, write, hub } = await setUp();
  const runId = await trigger({}, "large");
  const poll = { runId, revision: -1, omitted: ["payload", "metadata"], holdMs: 20_000 } as const;
  const first = (await hub().call("awaitRunChange", poll)) as Run;
  await write(runId, 1);
  const next = (await hub().call("awaitRunChange", { ...poll, revision: first.revision })) as Run;
  expect([first.payload, next.payload, next.metadata]).toEqual([
    { type: "text/plain" },
    { type: "text/plain" },
    undefined,
  ]);
});

test("nothing is missed, repeated or reversed through hibernation, cut sockets and changes of hub", async () => {
  const { trigger, write, hub, hibernate, cutSockets } = await setUp();
  const runIds = await times(3, () => trigger({ tags: ["a", "b"] }));
  const [runId] = runIds;
  const LAST = 11;
  const followRun = async () => {
    for (let revision = -1, turn = 0; ; turn++) {
      const run = (await hub(turn % 3).call("awaitRunChange", { runId, revision, ...HOLD })) as Run;
      expect(run.revision).toBeGreaterThan(revision);
      if (run.metadata?.n === LAST) return;
      ({ revision } = run);
    }
  };
  const followTags = async (hubs: number) => {
    const set = { tags: ["b", "a"], createdFrom: 0 };
    const latest = new Map<string, Run>();
    let position = { revision: 0, index: 0 };
    for (let turn = 0; runIds.some((id) => latest.get(id)?.metadata?.n !== LAST); turn++) {
      const page = await hub(turn % hubs).call("awaitSetChanges", { set, position, ...HOLD });
      if (typeof page === "string") throw new Error(page);
      for (const run of page.runs) {
        expect(run.revision).toBeGreaterThan(latest.get(run.id)?.revision ?? 0);
        latest.set(run.id, run);
      }
      ({ position } = page);
    }
    expect(latest.size).toBe(3);
  };
  const disturb = async () => {
    for (let n = 0; n <= LAST; n++) {
      for (const id of runIds) {
        if (id === runId && n % 4 === 3) await hibernate();
        if (id !== runId && n % 4 === 1) await cutSockets();
        await write(id, n);
      }
      await trigger({ tags: ["a"] });
      expect(await hub().call("awaitRunChange", { runId, revision: -1, ...NOW })).toMatchObject({
        metadata: { n },
      });
    }
  };
  await Promise.all([followRun(), followTags(1), followTags(3), disturb()]);
});

test("runs that a hub lets go for want of memory are read from the engine", async () => {
  const { trigger, countedHub } = await setUp();
  const { hub, asked } = countedHub();
  const set = { tags: ["a"], createdFrom: 0 };
  await trigger();
  let position = { revision: await hub.flushed({ set, omitted: [] }), index: 0 };
  const runId = await trigger();
  await hub.awaitRunChange({ runId, revision: -1, ...NOW });
  const data = "x".repeat(120_000);
  const ids = await times(Math.ceil(MAX_HUB_CHARACTERS / data.length) + 5, () =>
    trigger({ tags: ["a"] }, data),
  );
  await hub.awaitRunChange({ runId, revision: -1, ...NOW });
  asked.length = 0;
  const seen: string[] = [];
  while (seen.length < ids.length) {
    const page = await hub.awaitSetChanges({ set, position, ...HOLD });
    if (typeof page === "string") throw new Error(page);
    seen.push(...page.runs.map((run) => run.id));
    ({ position } = page);
  }
  expect(seen.toSorted()).toEqual(ids.toSorted());
  expect(asked).toContain("call");
  expect(await hub.awaitRunChange({ runId, revision: -1, ...NOW })).toMatchObject({ id: runId });
});

test("a run's children are current", async () => {
  const { trigger, hub } = await setUp();
  const runId = await trigger();
  const ids: string[] = [];
  for (let count = 0; count < 3; count++) {
    ids.push(await trigger({ parentRunId: runId }));
    expect((await hub().call("getChildren", { runId })).map((run) => run.id)).toEqual(ids);
  }
});

test("a public token waits for only so many unwritten streams, and the rest store nothing", async () => {
  const { environment, engine, trigger } = await setUp();
  const runId = await trigger();
  const logOf = (key: string, isPublicReader = true) =>
    streamLog(bindings, { environment, runId, key, name: key, isPublicReader });
  const open = async (log: ReturnType<typeof logOf>) => {
    const { socket, ...status } = await log.subscribe();
    socket.accept();
    socket.close();
    return status;
  };
  const tablesOf = (name: string) =>
    runInDurableObject(stubFor(bindings.STREAM_LOG, environment, name), (_, { storage }) =>
      storage.sql.exec("SELECT name FROM sqlite_master").toArray(),
    );
  await times(MAX_AWAITED_STREAMS - 1, (index) => engine.awaitStream({ runId, name: `invented-${index}` }));
  await open(logOf("last"));
  await expect(open(logOf("late"))).rejects.toMatchObject({ status: 429 });
  expect(await tablesOf("late")).toEqual([]);
  await open(logOf("last"));
  await open(logOf("by-key", false));
  await logOf("late", false).append([{ json: "1" }]);
  expect(await open(logOf("late"))).toMatchObject({ nextSeq: 1 });

  await engine.cancelRun({ runId });
  expect(await open(logOf("never"))).toMatchObject({ hasEnded: true });
  expect(await tablesOf("never")).toEqual([]);

  const channel = streamLog(bindings, { environment, name: "channel" });
  const { socket } = await channel.subscribe();
  socket.binaryType = "arraybuffer";
  socket.accept();
  const grantUntil = (state: string) =>
    new Promise<number>((resolve) => {
      const grant = () => socket.send(JSON.stringify({ id: 1, fromSeq: 0, bytes: 1000, format: "events" }));
      socket.addEventListener("message", ({ data }) => {
        const frame = decodeFrame(data as ArrayBuffer);
        if (frame.state === state) resolve(frame.nextSeq);
      });
      grant();
    });
  await grantUntil("live");
  await channel.peek();
  expect(await tablesOf("channel")).toEqual([]);
  const askedAgain = grantUntil("spent");
  await channel.append([{ json: "1" }]);
  await askedAgain;
  expect(await grantUntil("live")).toBe(1);
});
