import type { Command } from "commander";
import type { PruneReport } from "../../shared/api-objects.ts";
import { formatTable } from "../output.ts";
import { adminAction } from "./action.ts";
import type { AdminApi } from "./connection.ts";

/** Asks for passes until one finishes, and adds up what they removed. */
export async function pruneFully(api: AdminApi): Promise<Omit<PruneReport, "isComplete">> {
  const total = { runs: 0, batches: 0, tokens: 0, objects: 0 };
  for (;;) {
    const report = await api<PruneReport>("POST", ["prune"]);
    for (const kind of ["runs", "batches", "tokens", "objects"] as const) total[kind] += report[kind];
    if (report.isComplete || report.runs + report.batches + report.tokens === 0) return total;
  }
}

export function addPruneCommand(admin: Command): void {
  adminAction(
    admin.command("prune").description("remove what is older than RUN_RETENTION now"),
    async (api) => {
      const data = await pruneFully(api);
      return { data, text: formatTable([data]) };
    },
  );
}
