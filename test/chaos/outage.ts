import { setTimeout as sleep } from "node:timers/promises";
import type { Load } from "./load.ts";
import type { Rig } from "./rig.ts";

/** Kills Postgres for at least `durationMs`. Every kind of job must still start and finish after that. */
export async function withstandOutage(rig: Rig, load: Load, durationMs: number, timeoutMs: number) {
  // The promise covers keys already in use, and a restarted Worker has yet to see any.
  await load.expectProgress("before the outage", timeoutMs);
  await rig.server.stopPostgres("SIGKILL");
  await sleep(durationMs);
  await load.expectProgress("while Postgres was down", timeoutMs);
  await rig.server.startPostgres();
}
