import { expect, onTestFinished, test } from "vitest";
import { Load } from "./load.ts";
import { withstandOutage } from "./outage.ts";
import { startRig } from "./rig.ts";

const TIMEOUT_MS = 60_000;
const KEY_CACHE_MS = 500;

test("streams, runs and batches outlast the key cache without Postgres, and history catches up", async () => {
  const rig = await startRig({ runnerCount: 1, vars: { KEY_CACHE_TTL: `${KEY_CACHE_MS}ms` } });
  onTestFinished(() => rig.stop());
  const load = new Load(1);
  await load.expectRecovery("before the outage", TIMEOUT_MS);
  await withstandOutage(rig, load, KEY_CACHE_MS, TIMEOUT_MS);
  await load.finish(rig.environment, TIMEOUT_MS);
  expect(load.ledger.violations).toEqual([]);
  expect(rig.serverErrors).toEqual([]);
  expect(rig.server.logs.join("\n")).toContain("key_refresh_failed");
});
