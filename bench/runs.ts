import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { packageRoot } from "../cli/package.ts";
import { startServer } from "../test/support/server.ts";
import { bullMq, graphileWorker } from "./runs/peers.ts";
import { kilobytesPerWaitingRun, officialCli, tideway } from "./runs/tideway.ts";
import { medians, perSecond } from "./support/measure.ts";
import type { Suite } from "./support/suite.ts";

async function hookKilobytes(from: string): Promise<number> {
  const { outputFiles } = await build({
    stdin: { contents: `export { useRealtimeStream } from "${from}";`, resolveDir: packageRoot },
    bundle: true,
    minify: true,
    write: false,
    format: "esm",
    platform: "browser",
    external: ["react", "react-dom", "react/*", "node:*"],
    define: { "process.env.NODE_ENV": '"production"' },
  });
  return outputFiles.reduce((total, file) => total + gzipSync(file.contents).length, 0) / 1000;
}

export const suite: Suite = async (bench) => {
  const server = await startServer();
  bench.defer(() => server.stop());
  const ours = await tideway(bench, server);
  const contenders = [ours, await graphileWorker(bench, server.databaseUrl), await bullMq(bench)];

  await bench.measure("No-op runs completed, history kept in Postgres", async () => {
    const [count, rounds] = bench.quick ? [5000, 1] : [20_000, 3];
    const { tideway, ...peers } = await medians(contenders, rounds, async (contender) =>
      perSecond(count, await contender.fill(count)),
    );
    bench.note(
      `Throughput: ${count} jobs are stored first, and the clock runs until the store shows all of them ` +
        `finished, which for Tideway is Postgres. Median of ${rounds} rounds.`,
    );
    const target = { ratio: 2, peer: "graphile-worker" };
    return { unit: "runs/s", better: "higher", tideway: tideway as number, peers, target };
  });

  await bench.measure("Trigger to run(), p50", async () => {
    const [samples, cliSamples] = bench.quick ? [200, 3] : [1000, 20];
    const sample = (contender: Pick<typeof ours, "startLatencyMs">): Promise<number> =>
      contender.startLatencyMs();
    const { tideway, ...peers } = await medians(contenders, samples, sample);
    const cli = await medians([await officialCli(bench, server)], cliSamples, sample);
    bench.note(
      `Latency: one job at a time, from the client's call to the handler's first line; ${samples} samples, ` +
        `and ${cliSamples} for \`trigger.dev dev\`, which runs with its defaults against the same server.`,
    );
    const row = { unit: "ms", better: "lower", tideway: tideway as number } as const;
    return [
      { ...row, peers, target: { ratio: 2, peer: "graphile-worker" } },
      {
        ...row,
        work: "Trigger to run(), p50, against the official CLI",
        peers: cli,
        target: { ratio: 0.02 },
      },
    ];
  });

  const waitingCount = bench.quick ? 2000 : 10_000;
  await bench.measure(`Memory per waiting run, with ${waitingCount} waiting`, async () => {
    bench.note(
      "Memory: the growth of the runner's resident set. On the server, a waiting run is rows on disk.",
    );
    const tideway = await kilobytesPerWaitingRun(bench, server, waitingCount);
    return { unit: "KB", better: "lower", tideway, target: { value: 100 } };
  });

  await bench.measure("Browser bundle of useRealtimeStream, gzipped, React aside", async () => ({
    unit: "KB",
    better: "lower",
    tideway: await hookKilobytes("./dist/sdk/react/index.js"),
    peers: { "@trigger.dev/react-hooks": await hookKilobytes("@trigger.dev/react-hooks") },
    target: { ratio: 0.25 },
  }));
};
