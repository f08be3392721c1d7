import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { claimPort } from "../../cli/dev/ports.ts";
import type { StackOptions } from "../../cli/dev/stack.ts";
import type { ServerManifest } from "../../cli/dev/worker-options.ts";
import { packagePath } from "../../cli/package.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { type Conditions, PRODUCTION } from "./conditions.ts";
import { watchHeap } from "./heap.ts";
import { classNamesOf, type EdgeControls, edgeControls, wrapScript } from "./wrap.ts";

export interface EdgeServer extends TestServer {
  edge: EdgeControls;
  /** Each limit that was exceeded and so lost work, such as "heap", across restarts and in any Worker. */
  exceeded: string[];
}

export interface EdgeServerOptions extends Partial<StackOptions> {
  conditions?: Partial<Conditions>;
}

const built = (name: string): Promise<string> => readFile(packagePath(`dist/server/${name}`), "utf8");

/** A private server, from the last build, under the stand-in for production. */
export async function startEdgeServer({
  conditions,
  ...options
}: EdgeServerOptions = {}): Promise<EdgeServer> {
  const { worker } = JSON.parse(await built("manifest.json")) as ServerManifest;
  const subrequests = Number(/^subrequests = (\d+)$/m.exec(await built("wrangler.toml"))?.[1]);
  const folder = await mkdtemp(join(tmpdir(), "tideway-edge-"));
  const script = join(folder, "index.js");
  await writeFile(
    script,
    await wrapScript(await built("index.js"), classNamesOf(worker), { subrequests, ...conditions }),
  );
  const exceeded: string[] = [];
  const inspectorPort = options.inspectorPort ?? (await claimPort(0));
  const server = await startServer({ ...options, script, inspectorPort }, (line) => {
    const limit = /"edge_limit_exceeded","limit":"(\w+)"/.exec(line)?.[1];
    if (limit) exceeded.push(limit);
  });

  const limitBytes = conditions?.heapBytes ?? PRODUCTION.heapBytes;
  const heaps = new Map<string, { stop(): void }>();
  const watchHeaps = (): void => {
    for (const workerName of [worker.name!, ...Object.keys(server.workerUrls)]) {
      if (heaps.has(workerName)) continue;
      const replaceIsolate = async (): Promise<void> => {
        await restart();
        exceeded.push("heap");
      };
      const poke = () => edgeControls(server.workerUrls[workerName] ?? server.apiUrl).report();
      heaps.set(workerName, watchHeap({ inspectorPort, workerName, limitBytes, poke }, replaceIsolate));
    }
  };
  const { restart, stop } = server;
  watchHeaps();
  return Object.assign(server, {
    edge: edgeControls(server.apiUrl),
    exceeded,
    restart: (changes?: Parameters<typeof restart>[0]) => restart(changes).then(watchHeaps),
    async stop() {
      for (const heap of heaps.values()) heap.stop();
      await stop();
      await rm(folder, { recursive: true, force: true });
    },
  });
}
