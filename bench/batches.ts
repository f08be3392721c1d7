import { startServer } from "../test/support/server.ts";
import { bullMq, type Contender, graphileWorker, tideway } from "./batches/contenders.ts";
import { overtakenPercent } from "./batches/workloads.ts";
import { median, medians, percentile } from "./support/measure.ts";
import { startRedis } from "./support/redis.ts";
import { formatNumber } from "./support/result.ts";
import type { Suite } from "./support/suite.ts";

export const suite: Suite = async (bench) => {
  const count = bench.quick ? 10_000 : 100_000;
  const rounds = bench.quick ? 1 : 3;
  const server = await startServer();
  bench.defer(() => server.stop());
  const redis = await startRedis();
  bench.defer(() => redis.stop());
  const ours = tideway(server);
  const graphile = await graphileWorker(server.databaseUrl);
  bench.defer(graphile.stop);
  bench.note(`BullMQ ran on ${redis.description}.`);
  const contenders: Contender[] = [ours, graphile, bullMq(redis)];
  for (const contender of contenders) await contender.send(count / 10);

  await bench.measure(
    "Items durably accepted, turned into queued runs, and the cost of an item",
    async () => {
      const queuedRates: number[] = [];
      const { Tideway: acceptedRate = 0, ...peers } = await medians(contenders, rounds, async (contender) => {
        const { acceptedMs, queuedMs } = await contender.send(count);
        if (contender === ours) queuedRates.push((count * 1000) / queuedMs);
        return (count * 1000) / acceptedMs;
      });
      const queuedRate = percentile(queuedRates, 0.5);
      const smallCount = count / 10;
      const smallRate =
        (smallCount * 1000) / (await median(rounds, async () => (await ours.send(smallCount)).queuedMs));
      const rate = { unit: "items/s", better: "higher" as const, peers, targets: [{ ratio: 1 }] };
      return [
        { ...rate, work: "Batch items durably accepted", tideway: acceptedRate },
        { ...rate, work: "Batch items turned into queued runs", tideway: queuedRate },
        {
          work: `Cost of an item in a batch of ${formatNumber(count)}, against one of ${formatNumber(smallCount)}`,
          unit: "×",
          better: "lower",
          tideway: smallRate / queuedRate,
          targets: [{ value: 1.3 }],
        },
      ];
    },
  );

  // A smaller batch could be over before the one of 10 is sent.
  await bench.measure("Share of a batch of 100,000 made while one of 10 passes it", async () => ({
    unit: "%",
    better: "lower",
    tideway: await overtakenPercent(server, 100_000),
    targets: [{ value: 2 }],
  }));
};
