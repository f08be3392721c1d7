import { Queue, Worker } from "bullmq";
import { Logger, makeWorkerUtils, type Runner, run } from "graphile-worker";
import { startRedis } from "../support/redis.ts";
import type { Bench } from "../support/suite.ts";
import { type Contender, Handler, inCalls, until } from "./contender.ts";

const GRAPHILE_CONCURRENCY = 24;
/** The batching that graphile-worker's performance page recommends. */
const GRAPHILE_BATCHING = { localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 };
const BULLMQ_CONCURRENCY = 100;

/** Uses the same Postgres server as Tideway. */
export async function graphileWorker(bench: Bench, connectionString: string): Promise<Contender> {
  const logger = new Logger(() => () => {});
  const handler = new Handler();
  const utils = await makeWorkerUtils({ connectionString, logger });
  bench.defer(async () => utils.release());
  await utils.migrate();
  const start = (): Promise<Runner> =>
    run({
      connectionString,
      logger,
      concurrency: GRAPHILE_CONCURRENCY,
      maxPoolSize: GRAPHILE_CONCURRENCY + 1,
      noHandleSignals: true,
      preset: { worker: GRAPHILE_BATCHING },
      taskList: { noop: handler.run },
    });
  let worker: Runner | undefined = await start();
  bench.defer(async () => worker?.stop());
  const query = (text: string) => utils.withPgClient((client) => client.query(text));
  const isEmpty = async (): Promise<boolean> =>
    (await query("SELECT FROM graphile_worker.jobs LIMIT 1")).rowCount === 0;
  bench.note(
    `graphile-worker: concurrency ${GRAPHILE_CONCURRENCY}, with batching on. It deletes finished jobs.`,
  );
  return {
    name: "graphile-worker",
    async fill(count) {
      // It cannot be paused, so it is stopped. The time that it takes to start again is left out.
      await worker?.stop();
      worker = undefined;
      await inCalls(count, (size) => utils.addJobs(Array(size).fill({ identifier: "noop", payload: {} })));
      await query("VACUUM ANALYZE graphile_worker._private_jobs");
      const handled = handler.expect(count);
      worker = await start();
      return async () => {
        await handled;
        await until(isEmpty, 2);
      };
    },
    async startLatencyMs() {
      const ms = await handler.latencyMs(() => utils.addJob("noop", {}));
      await until(isEmpty, 2);
      return ms;
    },
  };
}

export async function bullMq(bench: Bench): Promise<Contender> {
  const redis = await startRedis();
  bench.defer(redis.stop);
  const connection = { host: redis.host, port: redis.port };
  const handler = new Handler();
  const queue = new Queue("bench", { connection });
  const worker = new Worker("bench", handler.run, { connection, concurrency: BULLMQ_CONCURRENCY });
  bench.defer(() => Promise.all([worker.close(), queue.close()]));
  const isIdle = async (): Promise<boolean> => (await queue.getActiveCount()) === 0;
  bench.note(`BullMQ: concurrency ${BULLMQ_CONCURRENCY}, keeping finished jobs, on ${redis.description}.`);
  return {
    name: "BullMQ",
    async fill(count) {
      await queue.pause();
      await inCalls(count, (size) =>
        queue.addBulk(Array.from({ length: size }, () => ({ name: "noop", data: {} }))),
      );
      return async () => {
        const handled = handler.expect(count);
        await queue.resume();
        await handled;
        await until(isIdle, 2);
      };
    },
    async startLatencyMs() {
      const ms = await handler.latencyMs(() => queue.add("noop", {}));
      await until(isIdle, 2);
      return ms;
    },
  };
}
