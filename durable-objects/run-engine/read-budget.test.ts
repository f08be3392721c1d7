import { expect, test, vi } from "vitest";
import { ReadBudget, unlessShedding } from "./read-budget.ts";

const BUSY = expect.objectContaining({ status: 429 });

test("triggers spend the budget and are never refused, and reads return when it refills", () => {
  const budget = new ReadBudget(5);
  budget.count("getRun", 0);
  for (let count = 0; count < 100; count++) budget.count("trigger", 0);
  expect(() => budget.count("getRun", 999)).toThrow(BUSY);
  expect(() => budget.count("completeCliAttempt", 999)).not.toThrow();
  expect(() => budget.count("getRun", 1000)).not.toThrow();
});

test("after a refusal, the caller keeps that environment's reads from the engine", async () => {
  const budget = new ReadBudget(1);
  const engine = vi.fn(async (name: string) => budget.count(name, Date.now()));
  const call = (name: string, id = "env") => unlessShedding(id, name, () => engine(name));
  await Promise.all([call("trigger"), call("trigger")]);
  for (let count = 0; count < 5; count++) await expect(call("getRun")).rejects.toEqual(BUSY);
  await call("trigger");
  await call("getRun", "other").catch(() => {});
  expect(engine.mock.calls.flat()).toEqual(["trigger", "trigger", "getRun", "trigger", "getRun"]);
});
