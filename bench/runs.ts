import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { packageRoot } from "../cli/package.ts";
import { startServer } from "../test/support/server.ts";
import type { Contender } from "./runs/contender.ts";
import { bullMq, graphileWorker } from "./runs/peers.ts";
import { measureSteps } from "./runs/steps.ts";
import { isolatedLatencyMs, kilobytesPerWaitingRun, officialCliLatencyMs, tideway } from "./runs/tideway.ts";
import { median, medians, perSecond } from "./support/measure.ts";
import { type Better, bestOf, formatNumber } from "./support/result.ts";
import type { Bench, Measured, Suite } from "./support/suite.ts";

const FULL = {
  rounds: 3,
  jobs: 20_000,
  trialJobs: 10_000,
  samples: 500,
  trialSamples: 100,
  cliSamples: 7,
  waiting: 10_000,
  steps: 10_000,
};
const QUICK = {
  rounds: 1,
  jobs: 2000,
  trialJobs: 1000,
  samples: 50,
  trialSamples: 10,
  cliSamples: 1,
  waiting: 1000,
  steps: 1000,
};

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

/** Warms every system up, and returns each at the setting that does best in one short trial. */
async function atTheirBest(
  bench: Bench,
  systems: Contender[][],
  { better, unit }: { better: Better; unit: string },
  trial: (contender: Contender) => Promise<number>,
): Promise<Contender[]> {
  const chosen: Contender[] = [];
  for (const settings of systems) {
    await medians(settings.slice(0, 1), 1, trial);
    if (settings.length === 1) {
      chosen.push(...settings);
      continue;
    }
    const figures = await medians(settings, 1, trial);
    const listed = Object.entries(figures).map(([name, figure]) => `${name} ${formatNumber(figure)}`);
    bench.note(`Trials, in ${unit}: ${listed.join("; ")}.`);
    chosen.push(...settings.filter(({ name }) => name === bestOf(figures, better)?.name));
  }
  return chosen;
}

export const suite: Suite = async (bench) => {
  const size = bench.quick ? QUICK : FULL;
  const server = await startServer();
  bench.defer(() => server.stop());
  const ours = await tideway(bench, server);
  const systems = [[ours], await graphileWorker(bench, server.databaseUrl), await bullMq(bench)];

  await bench.measure("No-op runs completed", async () => {
    const rate = { unit: "runs/s", better: "higher" } as const;
    const rateOf = (count: number) => async (each: Contender) => perSecond(count, await each.fill(count));
    const contenders = await atTheirBest(bench, systems, rate, rateOf(size.trialJobs));
    const { Tideway = Number.NaN, ...peers } = await medians(contenders, size.rounds, rateOf(size.jobs));
    const targets = [
      { ratio: 0.7, peer: "graphile-worker" },
      { ratio: 2, peer: "BullMQ" },
    ];
    return { ...rate, tideway: Tideway, peers, targets };
  });

  const delay = { unit: "ms", better: "lower" } as const;
  await bench.measure("Trigger to `run()`, p50", async (): Promise<Measured[]> => {
    const contenders = await atTheirBest(bench, systems, delay, (each) =>
      median(size.trialSamples, () => each.startLatencyMs()),
    );
    const { Tideway = Number.NaN, ...peers } = await medians(contenders, size.samples, (each) =>
      each.startLatencyMs(),
    );
    const targets = [
      { ratio: 1, peer: "graphile-worker" },
      { ratio: 1.5, peer: "BullMQ" },
    ];
    const isolated = { ...delay, tideway: await isolatedLatencyMs(bench, server, size.trialSamples) };
    const keptAlive = await officialCliLatencyMs(server, { keepsAlive: true, samples: size.trialSamples });
    const byDefault = await officialCliLatencyMs(server, { keepsAlive: false, samples: size.cliSamples });
    return [
      { ...delay, tideway: Tideway, peers, targets },
      {
        ...isolated,
        work: 'The same, with `"process"` isolation',
        targets: [{ ratio: 1 }],
        peers: { "`trigger.dev dev` with `processKeepAlive`": keptAlive },
      },
      { ...isolated, work: "The same, with the CLI's defaults", peers: { "`trigger.dev dev`": byDefault } },
    ];
  });

  await bench.measure(`Runner memory for each of ${formatNumber(size.waiting)} waiting runs`, async () => ({
    unit: "KB",
    better: "lower",
    tideway: await kilobytesPerWaitingRun(bench, server, size.waiting),
    targets: [{ value: 100 }],
  }));

  await bench.measure("Steps", () => measureSteps(bench, server, size));

  await bench.measure("`useRealtimeStream` bundled and gzipped, React aside", async () => ({
    unit: "KB",
    better: "lower",
    tideway: await hookKilobytes("./dist/sdk/react/index.js"),
    peers: { "`@trigger.dev/react-hooks`": await hookKilobytes("@trigger.dev/react-hooks") },
    targets: [{ ratio: 0.25 }],
  }));
};
