// The other parsers are fuzzed beside their source.
import { expect, test } from "vitest";
import { parseRunnerMessage } from "../../durable-objects/run-engine/executors/runner-messages.ts";
import { Failure } from "../../shared/failure.ts";
import { parseWith } from "../../shared/schemas.ts";
import { LogExport, linesByRun } from "../../workers/official-cli/otlp-logs.ts";
import { BUILD } from "../api/route-owner.ts";
import { engineRig } from "../support/engine-rig.ts";
import { nodeSql } from "../support/node-sql.ts";
import { sampleFor } from "./samples.ts";
import { spoiltBodies } from "./spoil.ts";

/** How `parse` took the spoilt forms of the JSON: accepted, refused, or else with which fault. */
function outcomesOf(json: unknown, parse: (text: string) => void): Set<string> {
  const outcomes = spoiltBodies(json).flatMap(({ what, make }) => {
    const body = make();
    if (typeof body !== "string" || !body.endsWith("\n")) return [];
    try {
      parse(body);
      return "accepted";
    } catch (error) {
      return error instanceof Failure && error.status < 500 ? "refused" : `${what}: ${String(error)}`;
    }
  });
  expect(Object.keys(Object.prototype)).toEqual([]);
  return new Set(outcomes);
}

const NO_FAULT = new Set(["accepted", "refused"]);

test("an OTLP export is refused, or gives lines that can be stored", () => {
  const parse = (text: string) => {
    const lines = [...linesByRun(parseWith(LogExport, JSON.parse(text)), 0).values()].flat();
    for (const line of lines) expect(JSON.parse(JSON.stringify(line)).message).toBe(line.message);
  };
  expect(outcomesOf(sampleFor("POST /otel/{grant}/v1/logs").json, parse)).toEqual(NO_FAULT);
});

const ref = { runId: "{runId}", attempt: 1 };
const metadata = { operations: [{ type: "set", key: "$.a", value: 1 }] };
const error = { type: "BUILT_IN_ERROR", name: "Error", message: "text", stackTrace: "" };

test.for([
  ["hello", { type: "hello", runnerId: "runner-0", name: "name", concurrency: 1, build: BUILD, held: [ref] }],
  [
    "success",
    { type: "results", results: [{ ...ref, ok: true, output: { data: "1", type: "text/plain" }, metadata }] },
  ],
  ["failure", { type: "results", results: [{ ...ref, ok: false, error, retryDelayMs: 60_000 }] }],
] as const)("a runner's %s is refused, or applied by the engine", ([, message]) => {
  const rig = engineRig(nodeSql());
  const runner = rig.connect([{ id: "job" }], { concurrency: 1000 });
  const apply = (text: string) => {
    const runId = message.type === "hello" ? "run_gone" : rig.trigger("job", null, { maxAttempts: 2 });
    // The rig knows only the runner that it connected.
    runner.send({ ...parseRunnerMessage(text.replace("{runId}", runId)), runnerId: "runner-0" });
  };
  expect(outcomesOf(message, apply)).toEqual(NO_FAULT);
});
