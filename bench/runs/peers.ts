/** Each peer is a list of contenders, one for each setting that could be its fastest. */
import { Queue } from "bullmq";
import { Logger, makeWorkerUtils } from "graphile-worker";
import { startRedis } from "../support/redis.ts";
import type { Bench } from "../support/suite.ts";
import { type Contender, inCalls, until } from "./contender.ts";
import { WorkerProcess, type WorkerSettings } from "./worker-process.ts";

/** Batching raises throughput, but a lone job may start sooner without it. */
const GRAPHILE_SETTINGS = [
  { concurrency: 24, isBatched: true },
  { concurrency: 100, isBatched: true },
  { concurrency: 500, isBatched: true },
  { concurrency: 24, isBatched: false },
];
const BULLMQ_CONCURRENCIES = [100, 500, 1000];
const POLL_MS = 2;

/** Uses the same Postgres server as Tideway. */
export async function graphileWorker(bench: Bench, connectionString: string): Promise<Contender[]> {
  const utils = await makeWorkerUtils({ connectionString, logger: new Logger(() => () => {}) });
  bench.defer(async () => utils.release());
  await utils.migrate();
  const worker = new WorkerProcess();
  bench.defer(() => worker.stop());
  const query = (text: string) => utils.withPgClient((client) => client.query(text));
  const isEmpty = async (): Promise<boolean> =>
    (await query("SELECT FROM graphile_worker.jobs LIMIT 1")).rowCount === 0;
  return GRAPHILE_SETTINGS.map(({ concurrency, isBatched }) => {
    const settings: WorkerSettings = { peer: "graphile-worker", connectionString, concurrency, isBatched };
    return {
      name: `graphile-worker (${isBatched ? "batched" : "unbatched"}, concurrency ${concurrency})`,
      async fill(count) {
        // It cannot be paused, so it is stopped. The time that it takes to start again is left out.
        await worker.use(undefined);
        await inCalls(count, (size) => utils.addJobs(Array(size).fill({ identifier: "noop", payload: {} })));
        await query("VACUUM ANALYZE graphile_worker._private_jobs");
        const { handledAtMs } = await worker.expect(count);
        await worker.use(settings);
        return async () => {
          await handledAtMs;
          await until(isEmpty, POLL_MS);
        };
      },
      async startLatencyMs() {
        await worker.use(settings);
        const ms = await worker.latencyMs(() => utils.addJob("noop", {}));
        await until(isEmpty, POLL_MS);
        return ms;
      },
    };
  });
}

export async function bullMq(bench: Bench): Promise<Contender[]> {
  const redis = await startRedis();
  bench.defer(redis.stop);
  bench.note(`BullMQ ran on ${redis.description}.`);
  const connection = { host: redis.host, port: redis.port };
  const queue = new Queue("bench", { connection });
  bench.defer(() => queue.close());
  const worker = new WorkerProcess();
  bench.defer(() => worker.stop());
  const isIdle = async (): Promise<boolean> => (await queue.getActiveCount()) === 0;
  return BULLMQ_CONCURRENCIES.map((concurrency) => {
    const settings: WorkerSettings = { peer: "BullMQ", queue: queue.name, connection, concurrency };
    return {
      name: `BullMQ (concurrency ${concurrency})`,
      async fill(count) {
        await worker.use(settings);
        await queue.pause();
        await inCalls(count, (size) =>
          queue.addBulk(Array.from({ length: size }, () => ({ name: "noop", data: {} }))),
        );
        const { handledAtMs } = await worker.expect(count);
        return async () => {
          await queue.resume();
          await handledAtMs;
          await until(isIdle, POLL_MS);
        };
      },
      async startLatencyMs() {
        await worker.use(settings);
        const ms = await worker.latencyMs(() => queue.add("noop", {}));
        await until(isIdle, POLL_MS);
        return ms;
      },
    };
  });
}
