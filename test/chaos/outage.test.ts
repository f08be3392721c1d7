import { expect, onTestFinished, test } from "vitest";
import { Load } from "./load.ts";
import { withstandOutage } from "./outage.ts";
import { startRig } from "./rig.ts";

const TIMEOUT_MS = 25_000;

test("streams, runs and batches outlast the key cache without Postgres, and history catches up", async () => {
  const rig = await startRig({ KEY_CACHE_TTL: "1s" });
  onTestFinished(() => rig.stop());
  const load = new Load(1);
  await withstandOutage(rig, load, 3000, TIMEOUT_MS);
  await load.finish(rig.environment, TIMEOUT_MS);
  expect(load.ledger.violations).toEqual([]);
  expect(rig.serverErrors).toEqual([]);
  expect(rig.server.logs.join("\n")).toContain("key_refresh_failed");
});
