import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_CLI_SOCKET_FRAME_LENGTH } from "../../../shared/limits.ts";
import { parseFrame } from "./socket-io.ts";

test.for([
  ["40/dev-worker,", { type: "join" }],
  ['40/dev-worker,{"token":"x"}', { type: "join" }],
  ["40", { type: "unknown-namespace", namespace: "/" }],
  ["40/dev-worker2,", { type: "unknown-namespace", namespace: "/dev-worker2" }],
  ['42/dev-worker,["run:subscribe",{"runFriendlyIds":[]}]', { type: "ignored" }],
  ["3", { type: "ignored" }],
  ["41/dev-worker,", { type: "leave" }],
  ["1", { type: "leave" }],
] as const)("%s", ([text, frame]) => {
  expect(parseFrame(text)).toEqual(frame);
});

test("a frame over the announced size ends the connection", () => {
  expect(parseFrame("42".padEnd(MAX_CLI_SOCKET_FRAME_LENGTH)).type).toBe("ignored");
  expect(parseFrame("42".padEnd(MAX_CLI_SOCKET_FRAME_LENGTH + 1)).type).toBe("leave");
});

test("no frame throws, and only the CLI's own namespace joins", () => {
  const part = fc.oneof(
    fc.constantFrom("4", "0", "40", "/", ",", "/dev-worker"),
    fc.string({ unit: "binary" }),
  );
  fc.assert(
    fc.property(fc.array(part, { maxLength: 5 }), (parts) => {
      const text = parts.join("");
      const asksToJoin = text === "40/dev-worker" || text.startsWith("40/dev-worker,");
      expect(parseFrame(text).type === "join").toBe(asksToJoin);
    }),
    { seed: 1, numRuns: 2000 },
  );
});
