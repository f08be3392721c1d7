// A peer's worker, in a process of its own as Tideway's runner is. `WorkerProcess` starts it and gives the orders.
import { EventEmitter } from "node:events";
import { Worker } from "bullmq";
import { Logger, run, type WorkerEvents } from "graphile-worker";
import { monotonicMs } from "./contender.ts";
import type { Order, Report, WorkerSettings } from "./worker-process.ts";

/** The batching that graphile-worker's performance page recommends. */
const GRAPHILE_BATCHING = { localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 };
const GRAPHILE_POOL_SIZE = 25;

let remainingCount = 0;
let stop: (() => Promise<void>) | undefined;

function report(message: Report): void {
  process.send?.(message);
}

async function noop(): Promise<void> {
  if (--remainingCount === 0) report({ type: "handled", atMs: monotonicMs() });
}

/** Resolves to the function that stops the worker. */
async function start(settings: WorkerSettings): Promise<() => Promise<void>> {
  const { concurrency } = settings;
  if (settings.peer === "BullMQ") {
    const worker = new Worker(settings.queue, noop, { connection: settings.connection, concurrency });
    await worker.waitUntilReady();
    return () => worker.close();
  }
  let isBatching = false;
  const events: WorkerEvents = new EventEmitter();
  events.once("localQueue:init", () => {
    isBatching = true;
  });
  const runner = await run({
    connectionString: settings.connectionString,
    logger: new Logger(() => () => {}),
    events,
    concurrency,
    maxPoolSize: GRAPHILE_POOL_SIZE,
    noHandleSignals: true,
    preset: { worker: settings.isBatched ? GRAPHILE_BATCHING : {} },
    taskList: { noop },
  });
  // A preset that was ignored would leave the peer many times slower, with no other sign.
  if (isBatching !== settings.isBatched) throw new Error("graphile-worker ignored its batching preset");
  return () => runner.stop();
}

async function obey(order: Order): Promise<void> {
  if (order.type === "expect") {
    remainingCount = order.count;
  } else {
    await stop?.();
    stop = order.settings && (await start(order.settings));
  }
  report({ type: "obeyed" });
}

// A failure is an unhandled rejection, which ends the process, and the benchmark reports that.
process.on("message", (order: Order) => void obey(order));
