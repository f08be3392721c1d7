import { readdir } from "node:fs/promises";
import { claimPort } from "../cli/dev/ports.ts";
import { startServer, type TestEnvironment } from "../test/support/server.ts";
import { Inspector } from "./support/inspector.ts";
import type { Suite } from "./support/suite.ts";

/** Each file in `bench/memory/` exports a list of these as `cases`. */
export interface MemoryCase {
  work: string;
  /** Settings for the server, which is new for each case. */
  vars?: Record<string, string>;
  /** Does the work, and throws unless all of it was done. */
  run: (environment: TestEnvironment, options: { quick: boolean }) => Promise<void>;
}

/** Half of what Cloudflare allows an isolate, which local workerd does not enforce. */
const TARGET_MB = 64;

async function peakMegabytes({ vars, run }: MemoryCase, quick: boolean): Promise<number> {
  const inspectorPort = await claimPort(0);
  const server = await startServer({ vars, inspectorPort });
  try {
    const environment = await server.createEnvironment({ slug: "prod" });
    const inspector = await Inspector.connect(inspectorPort);
    return (
      (await inspector.peakHeapBytes(() => run(environment, { quick })).finally(() => inspector.close())) /
      1e6
    );
  } finally {
    await server.stop();
  }
}

export const suite: Suite = async (bench) => {
  const folder = new URL("memory/", import.meta.url);
  for (const file of (await readdir(folder)).sort()) {
    const { cases } = (await import(new URL(file, folder).href)) as { cases: MemoryCase[] };
    for (const memoryCase of cases) {
      await bench.measure(memoryCase.work, async () => ({
        unit: "MB",
        better: "lower",
        tideway: await peakMegabytes(memoryCase, bench.quick),
        target: { value: TARGET_MB },
      }));
    }
  }
  bench.note(
    "Each figure is the peak of V8's heap plus array buffers, uncollected garbage included, sampled through the inspector on a new server. Locally the Worker and all of its objects share that one isolate.",
  );
};
