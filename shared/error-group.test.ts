import fc from "fast-check";
import { expect, test } from "vitest";
import { errorGroupOf } from "./error-group.ts";
import { isStorableText } from "./text.ts";

const groupOf = (message: string, frames: string[] = [], name = "Error") =>
  errorGroupOf({
    type: "BUILT_IN_ERROR",
    name,
    message,
    stackTrace: [`${name}: ${message}`, ...frames].join("\n    at "),
  });

test.each([
  ["Order * failed after *", "Order 7 failed after 1,200.5ms", "Order ord_9fK2 failed after -3s"],
  [
    "No user *",
    "No user 3f2b8c1e-0a4d-4b6f-9c1d-aaaaaaaaaaaa",
    "No user ann@example.com",
    "No user cus_NffrFeUfNV",
  ],
  ["Bad hash *", "Bad hash deadbeef", "Bad hash 12345678", "Bad hash kqjzhwpx"],
  ["Due *", "Due 2026-01-02T03:04:05.678Z", "Due Fri, 02 Jan 2026 03:04:05"],
  [
    "GET https://example.com failed",
    "GET https://example.com/a?b=c failed",
    "GET https://example.com/d failed",
  ],
  ["Can't find '*'", "Can't find 'ann'", "Can't find 'bob smith'"],
  ['{"code":"*","ids":[*]}', '{"code":"a","ids":[1,2,3]}', '{"code":"b","ids":[4]}'],
])("%s is the pattern of its messages", (pattern, ...messages) => {
  for (const message of messages) expect(groupOf(message).pattern).toBe(pattern);
});

test("a deploy that moves and renames the code keeps the group", () => {
  const before = ["charge (file:///v1/chunk-AB12CD34.mjs:1:2)", "Object.run (/v1/trigger/pay.ts:9:1)"];
  const after = [
    "request (/v2/node_modules/stripe/index.js:5:5)",
    "charge2 (file:///v2/chunk-ZZ99YY88.mjs:70:3)",
    "process.processTicksAndRejections (node:internal/process/task_queues:105:5)",
    "async run (C:\\v2\\trigger\\pay.ts:12:1)",
  ];
  expect(groupOf("No 1", before).id).toBe(groupOf("No 2", after).id);
});

test("another type, wording, function, file or property is another group", () => {
  const groups = [
    groupOf("No card", ["charge (/pay.ts:1:1)"]),
    groupOf("No card", ["charge (/pay.ts:1:1)"], "TypeError"),
    groupOf("No account", ["charge (/pay.ts:1:1)"]),
    groupOf("No card", ["refund (/pay.ts:1:1)"]),
    groupOf("No card", ["charge (/bill.ts:1:1)"]),
    groupOf("Cannot read properties of undefined (reading 'a')"),
    groupOf("Cannot read properties of undefined (reading 'b')"),
  ];
  expect(new Set(groups.map(({ id }) => id)).size).toBe(groups.length);
});

test("any text gives a group that Postgres can store", () => {
  const text = fc.string({ unit: fc.constantFrom("\0", "\ud83d", "😀", "a", "B", '"', " "), size: "large" });
  fc.assert(
    fc.property(text, text, (message, name) =>
      Object.values(groupOf(message, [], name)).every(isStorableText),
    ),
    { seed: 1 },
  );
});
