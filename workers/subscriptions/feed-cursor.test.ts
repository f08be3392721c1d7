import fc from "fast-check";
import { expect, test } from "vitest";
import { newRunId } from "../../shared/ids.ts";
import { formatCursor, parseCursor } from "./feed-cursor.ts";

test("a cursor survives its text", () => {
  const lastId = newRunId(7, () => 0.5);
  for (const cursor of [
    { source: "log", revision: 12, index: 3 },
    { source: "history", revision: 0, upTo: 40, lastId },
  ] as const) {
    expect(parseCursor(formatCursor(cursor))).toEqual(cursor);
  }
});

test("any text is refused, or gives safe whole numbers", () => {
  const text = fc.oneof(fc.string(), fc.stringMatching(/^-?[0-9e.]{0,18}_[0-9]{0,18}(_[a-z_']{0,5})?$/));
  fc.assert(
    fc.property(text, (given) => {
      const { source, ...fields } = parseCursor(given) ?? {};
      return Object.values(fields).every(
        (value) => source === "log" && Number.isSafeInteger(value) && value >= 0,
      );
    }),
    { seed: 5, numRuns: 2000 },
  );
});
