import { startServer } from "../test/support/server.ts";
import { bullMq, type Contender, graphileWorker, tideway } from "./batches/contenders.ts";
import { overtakenPercent } from "./batches/workloads.ts";
import { medians, percentile } from "./support/measure.ts";
import { startRedis } from "./support/redis.ts";
import type { Suite } from "./support/suite.ts";

const ITEMS_PER_SECOND = "items/s";

export const suite: Suite = async (bench) => {
  const count = bench.quick ? 30_000 : 100_000;
  const rounds = bench.quick ? 1 : 5;
  const server = await startServer();
  bench.defer(() => server.stop());
  const redis = await startRedis();
  bench.defer(() => redis.stop());
  const ours = tideway(server);
  const graphile = await graphileWorker(server.databaseUrl);
  bench.defer(graphile.stop);
  const bull = bullMq(redis);
  const contenders: Contender[] = [ours, graphile, bull];
  for (const contender of contenders) await contender.send(count / 10);

  await bench.measure("Items durably accepted, and turned into queued runs", async () => {
    const queuedRates: number[] = [];
    const { Tideway: acceptedRate = 0, ...peers } = await medians(contenders, rounds, async (contender) => {
      const { acceptedMs, queuedMs } = await contender.send(count);
      if (contender === ours) queuedRates.push((count * 1000) / queuedMs);
      return (count * 1000) / acceptedMs;
    });
    const rate = { unit: ITEMS_PER_SECOND, better: "higher", peers } as const;
    return [
      { ...rate, work: "Items durably accepted", tideway: acceptedRate, target: { ratio: 1 } },
      {
        ...rate,
        work: "Items turned into queued runs",
        tideway: percentile(queuedRates, 0.5),
        target: { ratio: 1, peer: bull.name },
      },
    ];
  });

  await bench.measure(
    `Cost per item, ${count.toLocaleString("en")} items against a tenth of that`,
    async () => {
      const sizes = [count, count / 10].map((size) => ({ name: size === count ? "large" : "small", size }));
      const { large = 0, small = 0 } = await medians(sizes, rounds, async ({ size }) => {
        return (await ours.send(size)).queuedMs / size;
      });
      return { unit: "×", better: "lower", tideway: large / small, target: { value: 1.3 } };
    },
  );

  await bench.measure("Runs of a large batch made while a batch of 10 passes it", async () => {
    const percents: number[] = [];
    for (let round = 0; round < rounds; round++) percents.push(await overtakenPercent(server, 100_000));
    return {
      unit: "% of 100,000",
      better: "lower",
      tideway: percentile(percents, 0.5),
      target: { value: 2 },
    };
  });

  bench.note(
    `Medians of ${rounds} rounds after a warm-up, each of ${count.toLocaleString("en")} items with a payload of about 100 bytes, into an empty queue with no worker. Serializing the items is included on every side.`,
  );
  bench.note(
    "Tideway: one `tasks.batchTrigger` call with the default queue settings and the rate limit raised. Items are accepted when the call returns, and queued when the batch reports a run for each; both times start at the call. History is written to Postgres meanwhile.",
  );
  bench.note(
    `graphile-worker: \`addJobs\`, 1,000 a call, on the same Postgres. BullMQ: \`addBulk\`, 1,000 a call, on ${redis.description}. Each keeps two calls in flight. For them a job is queued as soon as it is accepted.`,
  );
  bench.note(
    "The last row counts, from the engine's run numbers, the large batch's runs made between a progress reading taken just before the small batch is sent and the small batch's last run.",
  );
};
