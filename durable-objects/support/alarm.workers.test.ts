import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { expect, onTestFinished, test, vi } from "vitest";
import { HOUR, MINUTE } from "../../shared/durations.ts";
import { bindings } from "../../test/support/workers.ts";

test.each(["RUN_ENGINE", "BATCH_QUEUE", "STREAM_LOG"] as const)(
  "%s keeps its alarm while it cannot load, as after a rollback",
  async (name) => {
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    const stub = () => bindings[name].getByName("from-the-future") as DurableObjectStub;
    await runInDurableObject(stub(), (_, { storage }) => {
      storage.sql.exec("CREATE TABLE schema_version (version); INSERT INTO schema_version VALUES (999)");
      return storage.setAlarm(Date.now() + HOUR);
    });
    await evictDurableObject(stub());
    expect(await runDurableObjectAlarm(stub())).toBe(true);
    expect(logged.mock.calls.join()).toContain("alarm_failed");
    const alarmAt = await runInDurableObject(stub(), (_, { storage }) => storage.getAlarm());
    expect(alarmAt).toBeGreaterThan(Date.now());
    expect(alarmAt).toBeLessThanOrEqual(Date.now() + MINUTE);
  },
);
