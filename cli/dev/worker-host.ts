// The process that runs Miniflare. It is apart from the CLI because Miniflare needs a newer Node
// than the CLI does, and exits on signals before anything else can be stopped in order.
import { readFileSync } from "node:fs";
import { createRequire, enableCompileCache, flushCompileCache } from "node:module";
import { dirname } from "node:path";
import { packagePath } from "../package.ts";
import { LOOPBACK } from "./ports.ts";
import type { ServerManifest, WorkerHostMessage, WorkerHostOptions } from "./worker-options.ts";

// Loading Miniflare is most of a start. `import` would scan its 5 MB for exports before compiling them.
enableCompileCache();
const require = createRequire(import.meta.url);
const { convertV4MiniflareOptions, Miniflare } = require("miniflare") as typeof import("miniflare");
flushCompileCache();

async function serve(options: WorkerHostOptions): Promise<Record<string, string>> {
  const script = options.script ?? packagePath("dist/server/index.js");
  const manifest = JSON.parse(
    readFileSync(packagePath("dist/server/manifest.json"), "utf8"),
  ) as ServerManifest;
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      host: LOOPBACK,
      port: 0,
      cf: false,
      inspectorPort: options.inspectorPort,
      resourcePersistencePath: options.stateDir,
      handleStructuredLogs: ({ message }) => console.log(message),
      workers: [
        {
          ...manifest.worker,
          modulesRoot: dirname(script),
          modules: [{ type: "ESModule", path: script }],
          bindings: { ...manifest.vars, ...options.vars },
          hyperdrives: Object.fromEntries(
            manifest.hyperdriveBindings.map((name) => [name, options.databaseUrl]),
          ),
          // Miniflare's own port passes through a router Worker, at a third of the throughput.
          unsafeDirectSockets: [{ host: LOOPBACK, port: options.port }],
        },
        ...options.workers.map((worker) => ({
          compatibilityDate: manifest.worker.compatibilityDate,
          compatibilityFlags: manifest.worker.compatibilityFlags,
          unsafeDirectSockets: [{ host: LOOPBACK, port: 0 }],
          ...worker,
        })),
      ],
    }),
  );
  await miniflare.ready;
  const workerUrls: Record<string, string> = {};
  for (const { name } of options.workers) {
    workerUrls[name] = (await miniflare.unsafeGetDirectURL(name)).origin;
  }
  return workerUrls;
}

function report(message: WorkerHostMessage): void {
  process.send?.(message);
}

process.once("disconnect", () => process.exit());
process.once("message", (options: WorkerHostOptions) => {
  serve(options).then(
    (workerUrls) => report({ type: "ready", workerUrls }),
    (error: unknown) => report({ type: "failed", message: String(error) }),
  );
});
