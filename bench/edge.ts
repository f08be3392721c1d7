// One environment under the stand-in for production. The figures are simulated: see docs/performance.md.
import { setTimeout as sleep } from "node:timers/promises";
import { configure, runs, streams, task } from "../sdk/index.ts";
import { startEdgeServer } from "../test/edge/server.ts";
import { runTasks } from "../test/support/runner.ts";
import { elapsedMs, median, percentile, perSecond } from "./support/measure.ts";
import type { Suite } from "./support/suite.ts";

const UNLIMITED = 1_000_000;
const CALLERS = 100;
const CHUNK_GAP_MS = 20;
const HISTORY_POLL_MS = 100;
const HISTORY_TIMEOUT_MS = 60_000;

let onRun = (): void => {};
const noop = task({ id: "noop", run: async () => onRun() });

export const suite: Suite = async (bench) => {
  const scale = bench.quick ? 0.1 : 1;
  const server = await startEdgeServer();
  bench.defer(() => server.stop());
  const limits = {
    requestRate: UNLIMITED,
    batchRateLimitMax: UNLIMITED,
    batchRateLimitRefillRate: UNLIMITED,
    runConcurrency: UNLIMITED,
  };
  const environment = await server.createEnvironment({ slug: "prod", limits });
  configure({ baseURL: environment.apiUrl, accessToken: environment.secretKey });
  const runner = await runTasks(environment, [noop], { concurrency: 500 });
  bench.defer(() => runner.stop());
  await runs.poll((await noop.trigger()).id);

  const latency = (work: string, take: () => Promise<number>): Promise<void> =>
    bench.measure(work, async () => ({ unit: "ms", better: "lower", tideway: await take() }));
  const rate = (work: string, unit: string, take: () => Promise<number>): Promise<void> =>
    bench.measure(work, async () => ({ unit, better: "higher", tideway: await take() }));
  const samples = 30 * scale;
  const idleRun = async (): Promise<string> => (await noop.trigger(undefined, { delay: "1d" })).id;

  /** The rate until Postgres shows that many more runs as completed. */
  async function completionRate(count: number, trigger: () => Promise<unknown>): Promise<number> {
    return environment.query(async (sql) => {
      const completed = async (): Promise<number> =>
        Number((await sql`SELECT count(*) FROM runs WHERE status = 'COMPLETED_SUCCESSFULLY'`)[0]?.count);
      // A list waits for the outbox.
      await runs.list({ limit: 1 });
      const target = (await completed()) + count;
      return perSecond(count, async () => {
        await trigger();
        const signal = AbortSignal.timeout(HISTORY_TIMEOUT_MS);
        while ((await completed()) < target) await sleep(HISTORY_POLL_MS, undefined, { signal });
      });
    });
  }

  /** Writes to one stream while it is read, and gives each chunk's time from its source to the reader. */
  async function pipe(count: number, gapMs: number): Promise<number[]> {
    const target = await idleRun();
    async function* source(): AsyncGenerator<{ index: number; at: number; text: string }> {
      for (let index = 0; index < count; index++) {
        yield { index, at: performance.now(), text: "x".repeat(50) };
        if (gapMs > 0) await sleep(gapMs);
      }
    }
    const reader = await streams.read<{ index: number; at: number }>(target, "chunks");
    const writing = streams.pipe("chunks", source(), { target }).waitUntilComplete();
    const delays: number[] = [];
    for await (const { index, at } of reader) {
      if (index !== delays.length) throw new Error(`Chunk ${index} came in the place of ${delays.length}`);
      if (delays.push(performance.now() - at) === count) break;
    }
    await writing;
    return delays;
  }

  await latency("A trigger is acknowledged, p50", () => median(samples, () => elapsedMs(idleRun)));
  await latency("Trigger to `run()`, p50", () =>
    median(samples, async () => {
      const started = new Promise<void>((resolve) => (onRun = resolve));
      const handle = noop.trigger();
      const tookMs = await elapsedMs(() => started);
      await runs.poll((await handle).id);
      return tookMs;
    }),
  );
  await latency("An awaited `append`, p50", async () => {
    const target = await idleRun();
    return median(samples, () => elapsedMs(() => streams.append("chunks", "text", { target })));
  });
  await latency("Write to read, chunks 20 ms apart, p50", async () =>
    percentile(await pipe(200 * scale, CHUNK_GAP_MS), 0.5),
  );
  await rate("One stream, from `streams.pipe` to a reader", "records/s", () =>
    perSecond(50_000 * scale, () => pipe(50_000 * scale, 0)),
  );
  await rate(`Runs triggered one at a time by ${CALLERS} callers, and completed`, "runs/s", () => {
    const caller = async (): Promise<void> => {
      for (let index = 0; index < 20 * scale; index++) await noop.trigger();
    };
    return completionRate(CALLERS * 20 * scale, () => Promise.all(Array.from({ length: CALLERS }, caller)));
  });
  await rate("Runs triggered in one batch, and completed", "runs/s", () => {
    const items = Array.from({ length: 5000 * scale }, () => ({ payload: undefined }));
    return completionRate(items.length, () => noop.batchTrigger(items));
  });
  if (server.exceeded.length > 0) throw new Error(`Limits exceeded: ${server.exceeded.join(", ")}`);
  bench.note("The edge suite is simulated: local workerd, with the delays in test/edge/conditions.ts.");
};
