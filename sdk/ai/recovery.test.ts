import type { UIMessageChunk } from "ai";
import { expect, test } from "vitest";
import { planResumption } from "./recovery.ts";

const TOOL_STEP = "start-step tool-input-available tool-output-available finish-step";

test.each([
  ["", "go on"],
  ["start data-banner", "reset"],
  ["start start-step text-start text-delta", "reset"],
  ["start start-step text-start text-end finish-step", "reset"],
  ["start start-step text-delta reset-step", "go on"],
  [`start ${TOOL_STEP}`, "go on"],
  [`start ${TOOL_STEP} start-step`, "go on"],
  [`start ${TOOL_STEP} start-step text-start`, "reset"],
  ["start start-step text-end finish-step finish data-usage", "commit"],
  ["start start-step text-delta abort", "commit"],
  ["error", "commit"],
])("after [%s] a new run will %s", (types, expected) => {
  const chunks = types
    .split(" ")
    .filter(Boolean)
    .map((type) => ({ type }) as UIMessageChunk);
  const { isComplete, mustResetStep } = planResumption(chunks, false);
  expect({ isComplete, mustResetStep }).toEqual({
    isComplete: expected === "commit",
    mustResetStep: expected === "reset",
  });
});

test("never resets a step of the message that the turn continues", () => {
  const chunks = [{ type: "start" }, { type: "tool-output-available" }] as UIMessageChunk[];
  expect(planResumption(chunks, true).mustResetStep).toBe(false);
});
