import { flattenAttributes } from "@trigger.dev/core/v3";
import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_LOG_PROPERTIES_LENGTH } from "../../shared/limits.ts";
import { type Attribute, nestAttributes } from "./log-properties.ts";

const attributesOf = (flat: object) =>
  Object.entries(flat).map(([key, value]) => ({ key, value }) as Attribute);

test("undoes the official SDK's flattening", () => {
  // Empty objects and lists, and dots in names, do not survive the flattening itself.
  const name = fc.stringMatching(/^[a-z]{1,4}$/);
  const { object } = fc.letrec((tie) => ({
    object: fc.dictionary(name, tie("value"), { minKeys: 1, maxKeys: 3, noNullPrototype: true }),
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(fc.string(), fc.integer(), fc.boolean(), fc.constant(null)),
      fc.array(tie("value"), { minLength: 1, maxLength: 3 }),
      tie("object"),
    ),
  }));
  fc.assert(
    fc.property(object, (logged) => {
      expect(nestAttributes(attributesOf(flattenAttributes(logged)))).toEqual(logged);
    }),
    { seed: 1 },
  );
});

test("hostile keys stay data, and the result stays small", () => {
  const segment = fc.constantFrom(
    "__proto__",
    "constructor",
    "prototype",
    "length",
    "[0]",
    "[4294967294]",
    "",
    "a",
  );
  const key = fc.array(segment, { maxLength: 40, size: "max" }).map((path) => path.join("."));
  const value = fc.constantFrom("polluted", "x".repeat(20_000), 1, null);
  fc.assert(
    fc.property(fc.array(fc.record({ key, value }), { maxLength: 30 }), (attributes) => {
      expect(JSON.stringify(nestAttributes(attributes)).length).toBeLessThan(2 * MAX_LOG_PROPERTIES_LENGTH);
      expect([Object.keys(Object.prototype), Object.keys(Array.prototype)]).toEqual([[], []]);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("a name that is both a value and a parent keeps both", () => {
  expect(nestAttributes(attributesOf({ a: 1, "a.b": 2 }))).toEqual({ a: 1, "a.b": 2 });
  expect(nestAttributes(attributesOf({ "a.b": 2, a: 1 }))).toEqual({ a: 1, "a.b": 2 });
});

test("what is over the limit is marked", () => {
  const nested = nestAttributes(attributesOf({ long: "x".repeat(MAX_LOG_PROPERTIES_LENGTH), next: 1 }));
  expect(nested).toEqual({ long: expect.stringMatching(/x…$/), "…": "[omitted]" });
});
