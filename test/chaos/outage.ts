import { setTimeout as sleep } from "node:timers/promises";
import type { Load } from "./load.ts";
import type { Rig } from "./rig.ts";

/**
 * Kills Postgres for at least `durationMs`. Every kind of job must still start and finish after that.
 * The promise covers keys already in use, so the load must have reached the Worker since it last started.
 */
export async function withstandOutage(rig: Rig, load: Load, durationMs: number, timeoutMs: number) {
  await rig.server.stopPostgres("SIGKILL");
  await sleep(durationMs);
  await load.expectProgress("while Postgres was down", timeoutMs);
  await rig.server.startPostgres();
}
