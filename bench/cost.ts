// Counts the requests and rows that Cloudflare would bill for typical work, for docs/deploy.md.
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { configure, logger, metadata, runs, streams, task } from "../sdk/index.ts";
import { UNHINDERED } from "../test/edge/conditions.ts";
import { startEdgeServer } from "../test/edge/server.ts";
import type { EdgeControls } from "../test/edge/wrap.ts";
import { runTasks } from "../test/support/runner.ts";

interface Usage {
  workerRequests: number;
  objectRequests: number;
  /** What counts against one engine's requests a second: each call, alarm and socket message. */
  engineRequests: number;
  rowsWritten: number;
}

const DOLLARS_PER_MILLION: Usage = {
  workerRequests: 0.3,
  objectRequests: 0.15,
  engineRequests: 0,
  rowsWritten: 1,
};
const UNITS = Object.keys(DOLLARS_PER_MILLION) as (keyof Usage)[];
/** Long enough for the outboxes to flush. */
const SETTLE_MS = 1000;
const CHUNKS = 1000;
const TYPICAL_SECONDS = 10;
const AT_ONCE = 200;

async function usageOf(edge: EdgeControls): Promise<Usage> {
  const { workerRequests, objects, rowsWritten } = await edge.report();
  const usage = { workerRequests, objectRequests: 0, engineRequests: 0, rowsWritten };
  for (const [className, { requests, messages }] of Object.entries(objects)) {
    // Twenty incoming WebSocket messages are billed as one request.
    usage.objectRequests += requests + messages / 20;
    if (className === "RunEngine") usage.engineRequests = requests + messages;
    // Each stored row is billed once more when it expires, but a stream goes whole, with deleteAll().
    if (className !== "StreamLog") usage.rowsWritten += await edge.countRows(className);
  }
  return usage;
}

let remaining = { runs: 0, done: (): void => {} };

/** Resolves when this many runs have executed. */
function executions(runs: number): Promise<void> {
  return new Promise((done) => (remaining = { runs, done }));
}

const work = task({
  id: "work",
  run: async ({ chunkGapMs, flushIntervalMs }: { chunkGapMs?: number; flushIntervalMs?: number }) => {
    async function* tokens(): AsyncGenerator<string> {
      const startedAt = Date.now();
      for (let index = 0; index < CHUNKS; index++) {
        // By the clock, or a busy machine would stretch the stream and so add commits.
        if (chunkGapMs) await sleep(Math.max(startedAt + index * chunkGapMs - Date.now(), 0));
        yield `token ${index} `;
      }
    }
    if (chunkGapMs !== undefined)
      await streams.pipe("tokens", tokens(), { flushIntervalMs }).waitUntilComplete();
    if (--remaining.runs === 0) remaining.done();
    return { ok: true };
  },
});

const typical = task({
  id: "typical",
  run: async () => {
    for (let second = 1; second <= TYPICAL_SECONDS; second++) {
      logger.info("Working", { second });
      metadata.set("progress", second);
      await sleep(1000);
    }
    return { ok: true };
  },
});

async function watch(runId: string): Promise<void> {
  let last: { status: string; metadata?: Record<string, unknown> } | undefined;
  for await (const run of runs.subscribeToRun(runId)) last = run;
  if (last?.status !== "COMPLETED" || last.metadata?.progress !== TYPICAL_SECONDS)
    throw new Error(`A viewer last saw ${JSON.stringify(last)}`);
}

async function runTypical(count: number, viewers: number): Promise<void> {
  const runOne = async (): Promise<void> => {
    const { id } = await typical.trigger();
    await Promise.all(Array.from({ length: viewers }, () => watch(id)));
  };
  await Promise.all(Array.from({ length: count }, runOne));
}

async function runAlone(times: number): Promise<void> {
  for (let index = 0; index < times; index++) {
    await Promise.all([executions(1), work.trigger({})]);
    await sleep(SETTLE_MS / 2);
  }
}

async function runBatch(size: number): Promise<void> {
  await Promise.all([
    executions(size),
    work.batchTrigger(Array.from({ length: size }, () => ({ payload: {} }))),
  ]);
}

async function runStream(chunkGapMs: number, flushIntervalMs?: number): Promise<void> {
  const { id } = await work.trigger({ chunkGapMs, flushIntervalMs });
  let received = 0;
  for await (const _ of await streams.read(id, "tokens")) received++;
  if (received !== CHUNKS) throw new Error(`The reader got ${received} chunks`);
}

const WORKLOADS: [name: string, count: number, run: () => Promise<void>][] = [
  ["A run triggered on its own", 20, () => runAlone(20)],
  ["A run in a batch of 1,000", 1000, () => runBatch(1000)],
  ["A typical run, alone", 1, () => runTypical(1, 1)],
  [`A typical run, ${AT_ONCE} at once`, AT_ONCE, () => runTypical(AT_ONCE, 1)],
  ["A typical run with 1,000 viewers", 1, () => runTypical(1, 1000)],
  ["A run that streams 1,000 chunks, 20 ms apart, to one reader", 1, () => runStream(20)],
  ["The same with `flushIntervalMs: 0`", 1, () => runStream(20, 0)],
  ["A run that streams 1,000 chunks at once to one reader", 1, () => runStream(0)],
];

const { only = "" } = parseArgs({ options: { only: { type: "string" } } }).values;
const chosen = WORKLOADS.filter(([name]) => name.includes(only));
if (chosen.length === 0) throw new Error(`No workload has "${only}" in its name`);

const server = await startEdgeServer({ conditions: UNHINDERED });
try {
  const { apiUrl } = server;
  const { secretKey } = server.local.environments.prod;
  configure({ baseURL: apiUrl, accessToken: secretKey });
  const runner = await runTasks({ apiUrl, secretKey }, [work, typical], { concurrency: AT_ONCE });
  const settledUsage = async (): Promise<Usage> => {
    await sleep(SETTLE_MS);
    return usageOf(server.edge);
  };
  // The first use of an environment creates its tables.
  await runBatch(2);

  const format = (value: number): string => value.toLocaleString("en-US", { maximumSignificantDigits: 2 });
  console.log(
    "| Work | Worker requests | Object requests | Engine requests | Rows written | A million of them |",
  );
  console.log("| --- | --- | --- | --- | --- | --- |");
  for (const [name, count, run] of chosen) {
    const before = await settledUsage();
    await run();
    const after = await settledUsage();
    const each = (unit: keyof Usage): number => (after[unit] - before[unit]) / count;
    const dollars = UNITS.reduce((sum, unit) => sum + each(unit) * DOLLARS_PER_MILLION[unit], 0);
    console.log(
      `| ${[name, ...UNITS.map((unit) => format(each(unit))), `$${format(dollars)}`].join(" | ")} |`,
    );
  }
  await runner.stop();
} finally {
  await server.stop();
}
