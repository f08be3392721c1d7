/**
 * Rows written, as Cloudflare bills them. workerd counts them only inside an object, so a small Worker runs
 * StreamLog's own sequencer and store on a real object's SQLite and adds up its cursors' `rowsWritten`.
 */
import { build } from "esbuild";
import type { ExtraWorker } from "../../cli/dev/worker-options.ts";
import { packagePath } from "../../cli/package.ts";

export interface RowsQuery {
  recordsPerCommit: number;
  /** `keyed` is the append route, which remembers each request. */
  kind: "chunks" | "keyed";
}

export const ROW_COUNTER = "row-counter";

export async function rowCounterWorker(): Promise<ExtraWorker> {
  const { outputFiles } = await build({
    entryPoints: [packagePath("bench/streams/row-counter.worker.js")],
    bundle: true,
    write: false,
    format: "esm",
    external: ["cloudflare:workers"],
  });
  return {
    name: ROW_COUNTER,
    modules: true,
    script: outputFiles[0]?.text ?? "",
    durableObjects: { COUNTER: { className: "RowCounter", useSQLite: true } },
  };
}

export async function rowsPerThousandRecords(url: string, record: string, query: RowsQuery): Promise<number> {
  const response = await fetch(url, { method: "POST", body: JSON.stringify({ ...query, record }) });
  if (!response.ok) throw new Error(`The row counter failed: ${await response.text()}`);
  return (await response.json()) as number;
}
