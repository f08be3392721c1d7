import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { DAY, MINUTE } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { readSettings } from "../../shared/settings.ts";
import { nodeSql } from "../../test/support/node-sql.ts";
import { migrateObject } from "../support/sql.ts";
import { createBatch } from "./admission.ts";
import { Dispatcher, type Ports } from "./dispatcher.ts";
import { addItems } from "./ingest.ts";
import { transact } from "./queue.ts";
import { readStats } from "./reads.ts";
import { sizeOf } from "./slices.ts";
import { BATCH_QUEUE_SCHEMA } from "./schema.ts";

const never = () => new Promise<never>(() => {});
const broken = () => Promise.reject(new Error("broken"));

beforeEach(() => {
  vi.useFakeTimers();
  for (const level of ["warn", "error"] as const) vi.spyOn(console, level).mockImplementation(() => {});
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** A queue with 1,000 items, and an alarm that behaves like an object's. */
function setUp(vars = {}) {
  const sql = nodeSql();
  migrateObject(sql, BATCH_QUEUE_SCHEMA);
  const host = { sql, clock: () => Date.now(), random: () => 0.5, settings: readSettings(vars) };
  let alarm: ReturnType<typeof setTimeout>;
  const ports = {
    deliver: vi.fn<Ports["deliver"]>(async (_, slice) => Array(sizeOf(slice)).fill({ runId: "run" })),
    saveHistory: vi.fn<Ports["saveHistory"]>(async () => {}),
    askGovernor: vi.fn<Ports["askGovernor"]>(async () => ({ items: 10, askAgainInMs: 100 })),
    setAlarm: vi.fn((at: number) => {
      clearTimeout(alarm);
      alarm = setTimeout(() => void dispatcher.onAlarm(), at - Date.now());
    }),
  };
  const dispatcher = new Dispatcher(host, ports);
  transact(host, (queue) => {
    createBatch(queue, {
      environment: { id: "e", limits: {} } as Environment,
      id: "b",
      runCount: 1000,
      tasks: [],
    });
    addItems(queue, {
      batchId: "b",
      indexes: [...Array(1000).keys()],
      items: Array(1000).fill('{"task":"t"}'),
    });
  });
  dispatcher.wake();
  const after = async (ms: number) => {
    await vi.advanceTimersByTimeAsync(ms);
    return transact(host, readStats);
  };
  return { sql, ports, after };
}

describe("the queue's alarm", () => {
  it("serves a whole batch in one go, never asks a governor, and ends with no alarm set", async () => {
    const { ports, after } = setUp();
    expect(await after(20)).toMatchObject({ itemsProcessed: 1000 });
    expect(ports.setAlarm).toHaveBeenCalledTimes(2);
    expect(await after(2 * DAY)).toMatchObject({ outboxLagMs: 0 });
    expect(ports.askGovernor).not.toHaveBeenCalled();
    expect(vi.getTimerCount()).toBe(0);
  });

  it("goes on past a slice that is never answered, and one that fails", async () => {
    const { ports, after } = setUp();
    ports.deliver.mockImplementationOnce(never).mockImplementationOnce(broken);
    expect(await after(MINUTE - 1)).toMatchObject({ itemsProcessed: 0 });
    expect(await after(1000)).toMatchObject({ itemsProcessed: 1000, itemsFailed: 0, slicesRetried: 2 });
  });

  it("makes runs while Postgres hangs or fails, and catches up", async () => {
    const { ports, after } = setUp({ BATCH_QUEUE_GLOBAL_RATE_LIMIT: 100 });
    ports.saveHistory.mockImplementationOnce(never).mockImplementationOnce(broken);
    expect(await after(20_000)).toMatchObject({ itemsProcessed: 1000, outboxLagMs: 20_000 });
    expect(await after(MINUTE)).toMatchObject({ outboxLagMs: 0 });
  });

  it("sends only what the governor grants, and nothing while it is away", async () => {
    const { ports, after } = setUp({ BATCH_QUEUE_GLOBAL_RATE_LIMIT: 100 });
    expect(await after(950)).toMatchObject({ itemsProcessed: 100 });
    ports.askGovernor.mockImplementationOnce(broken).mockImplementationOnce(broken);
    expect(await after(2000)).toMatchObject({ itemsProcessed: 100 });
    expect(await after(10_000)).toMatchObject({ itemsProcessed: 1000 });
  });

  it("is set again after its own storage has failed", async () => {
    const { sql, after } = setUp();
    vi.spyOn(sql, "all").mockImplementationOnce(() => {
      throw new Error("SQLITE_FULL");
    });
    expect(await after(0)).toMatchObject({ itemsProcessed: 0 });
    expect(await after(1020)).toMatchObject({ itemsProcessed: 1000 });
  });
});
