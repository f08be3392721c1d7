import { Queue } from "bullmq";
import { makeWorkerUtils } from "graphile-worker";
import type { TestServer } from "../../test/support/server.ts";
import { elapsedMs } from "../support/measure.ts";
import type { RedisServer } from "../support/redis.ts";
import { createUnlimitedEnvironment, payloadOf, sendItems, untilQueued, untilStored } from "./workloads.ts";

export interface Contender {
  name: string;
  /** Sends items to an empty queue, checks that it has them all, and returns once it is idle again. */
  send(count: number): Promise<{ acceptedMs: number; queuedMs: number }>;
}

const JOBS_PER_CALL = 1000;
/** So that a peer's client prepares one call while its server works on another. */
const CALLS_IN_FLIGHT = 2;

export function tideway(server: TestServer): Contender {
  return {
    name: "Tideway",
    async send(count) {
      const environment = await createUnlimitedEnvironment(server);
      const startedAt = performance.now();
      const batchId = await sendItems(environment, count);
      const acceptedMs = performance.now() - startedAt;
      await untilQueued(environment, batchId, count);
      const queuedMs = performance.now() - startedAt;
      await untilStored(environment, batchId, count);
      return { acceptedMs, queuedMs };
    },
  };
}

async function addInCalls(
  count: number,
  add: (payloads: object[]) => Promise<unknown[]>,
): ReturnType<Contender["send"]> {
  let next = 0;
  let added = 0;
  const keepAdding = async (): Promise<void> => {
    while (next < count) {
      const length = Math.min(JOBS_PER_CALL, count - next);
      const jobs = await add(Array.from({ length }, () => payloadOf(next++)));
      added += jobs.length;
    }
  };
  const ms = await elapsedMs(() => Promise.all(Array.from({ length: CALLS_IN_FLIGHT }, keepAdding)));
  if (added !== count) throw new Error(`The peer added ${added} of ${count} jobs`);
  return { acceptedMs: ms, queuedMs: ms };
}

export async function graphileWorker(
  databaseUrl: string,
): Promise<Contender & { stop: () => Promise<void> }> {
  const utils = await makeWorkerUtils({ connectionString: databaseUrl });
  await utils.migrate();
  return {
    name: "graphile-worker",
    async send(count) {
      const times = await addInCalls(count, async (payloads) => [
        ...(await utils.addJobs(payloads.map((payload) => ({ identifier: "item", payload })))),
      ]);
      await utils.withPgClient((client) => client.query("TRUNCATE graphile_worker._private_jobs"));
      return times;
    },
    stop: async () => utils.release(),
  };
}

export function bullMq({ host, port }: RedisServer): Contender {
  return {
    name: "BullMQ",
    async send(count) {
      const queue = new Queue("items", { connection: { host, port } });
      try {
        await queue.waitUntilReady();
        return await addInCalls(count, (payloads) =>
          queue.addBulk(payloads.map((data) => ({ name: "item", data }))),
        );
      } finally {
        await queue.obliterate();
        await queue.close();
      }
    },
  };
}
