import fc from "fast-check";
import { expect, test } from "vitest";
import { fieldsOfRow, rowOfRun } from "./run-row.ts";

const run = {
  id: "run_1",
  number: 1,
  revision: 1,
  task: "t",
  status: "PENDING",
  queue: "q",
  payload: { type: "application/json" },
  createdAt: 1001,
  updatedAt: 2002,
  durationMs: 0,
  attempt: 0,
} as const;

test("any tags survive a row", () => {
  const tag = fc.string({ unit: fc.constantFrom('"', "\\", ",", "{", "}", "\n", "a", "NULL", "😀") });
  fc.assert(
    fc.property(fc.array(tag), (tags) => {
      expect(fieldsOfRow(rowOfRun({ ...run, tags }, [])).tags).toEqual(tags);
    }),
    { seed: 5 },
  );
});

test("times are UTC without a zone, to the millisecond", () => {
  const row = rowOfRun(run, []);
  expect(row.createdAt).toBe("1970-01-01T00:00:01.001");
  expect(fieldsOfRow(row)).toMatchObject({ createdAt: new Date(1001), finishedAt: undefined });
});
