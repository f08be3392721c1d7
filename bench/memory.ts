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

async function peakMegabytes(
  { vars, run }: MemoryCase,
  quick: boolean,
  garbage: "collected" | "counted",
): Promise<number> {
  const inspectorPort = await claimPort(0);
  const server = await startServer({ vars, inspectorPort });
  let inspector: Inspector | undefined;
  try {
    const environment = await server.createEnvironment({ slug: "prod" });
    inspector = await Inspector.connect(inspectorPort);
    return (await inspector.peakHeapBytes(() => run(environment, { quick }), garbage)) / 1e6;
  } finally {
    inspector?.close();
    await server.stop();
  }
}

export const suite: Suite = async (bench) => {
  const folder = new URL("memory/", import.meta.url);
  const size = { unit: "MB", better: "lower" } as const;
  for (const file of (await readdir(folder)).sort()) {
    const { cases } = (await import(new URL(file, folder).href)) as { cases: MemoryCase[] };
    for (const memoryCase of cases) {
      await bench.measure(`${memoryCase.work}: live`, async () => ({
        ...size,
        tideway: await peakMegabytes(memoryCase, bench.quick, "collected"),
        targets: [{ value: TARGET_MB }],
      }));
      await bench.measure(`${memoryCase.work}: with garbage`, async () => ({
        ...size,
        tideway: await peakMegabytes(memoryCase, bench.quick, "counted"),
      }));
    }
  }
};
