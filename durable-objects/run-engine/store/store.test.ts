import { expect, test } from "vitest";
import { DAY } from "../../../shared/durations.ts";
import { EFFECT_LEASE_MS } from "../../../shared/limits.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";
import { Effects } from "./effects.ts";

test("a lane that no executor serves goes once it is empty", () => {
  const sql = nodeSql();
  const rig = engineRig(sql);
  rig.connect([{ id: "a" }, { id: "b" }]).send({ type: "goodbye" });
  rig.call.cancelRun({ runId: rig.trigger("a") });
  rig.trigger("b");
  rig.advance(DAY);
  expect(sql.all("SELECT track ->> 'task' AS task FROM lanes")).toEqual([{ task: "b" }]);
});

test("a slow effect keeps its lease, and can still succeed", () => {
  const sql = nodeSql();
  engineRig(sql);
  new Effects(sql, 0).add("kind", "id");
  const [effect] = new Effects(sql, 0).claim(1, () => false, 0);
  const later = new Effects(sql, EFFECT_LEASE_MS);
  expect(later.claim(1, () => true, 1)).toEqual([]);
  expect(sql.all("SELECT due_at FROM jobs")).toEqual([{ due_at: 2 * EFFECT_LEASE_MS }]);
  later.succeed(effect!);
  expect(sql.all("SELECT * FROM jobs")).toEqual([]);
});
