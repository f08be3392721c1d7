import { applyMetadataOperations } from "@trigger.dev/core/v3";
import fc from "fast-check";
import { expect, test } from "vitest";
import { applyMetadataOperation, isSafeMetadataKey } from "./metadata.ts";

const value = fc.constantFrom(1, "text", null, [], [1, { a: 1 }], { a: 1 }, { a: { b: [] } });
const operationOn = (key) =>
  fc.oneof(
    fc.record({ type: fc.constantFrom("set", "append", "remove"), key, value }),
    fc.record({ type: fc.constant("increment"), key, value: fc.integer({ min: -3, max: 3 }) }),
    fc.record({ type: fc.constant("delete"), key }),
  );
const copy = (json) => JSON.parse(JSON.stringify(json));

test("agrees with the official SDK, which applies the same operations to its own copy", () => {
  const operations = fc.array(
    operationOn(fc.constantFrom("x", "y", "o.a", "$.x", "$.o.a", "$.o.list", "$.none.a")),
  );
  const start = { o: { a: 1, list: [1] } };
  fc.assert(
    fc.property(operations, (list) => {
      const theirs = applyMetadataOperations(copy(start), copy(list)).newMetadata;
      expect(copy(list).reduce(applyMetadataOperation, copy(start))).toEqual(theirs);
    }),
    { seed: 3, numRuns: 300 },
  );
});

test("no path throws, inflates a list or reaches a prototype", () => {
  const segment = fc.constantFrom(
    "a",
    "b",
    "0",
    "1",
    "",
    "4294967294",
    "length",
    "__proto__",
    "constructor",
    "prototype",
    "toString",
    "*",
  );
  const key = fc.oneof(
    segment,
    fc.array(segment, { maxLength: 4 }).map((parts) => `$.${parts.join(".")}`),
  );
  fc.assert(
    fc.property(fc.array(operationOn(key), { maxLength: 20 }), (list) => {
      const result = list.reduce(applyMetadataOperation, { a: [], b: {} });
      expect(JSON.stringify(result).length).toBeLessThan(2000);
      expect(Object.getPrototypeOf(result)).toBe(Object.prototype);
    }),
    { seed: 3, numRuns: 1000 },
  );
  expect([Object.prototype, Array.prototype, Reflect.get({}, "toString")].flatMap(Object.keys)).toEqual([]);
});

test("a key is unsafe only where it could reach a prototype", () => {
  const unsafe = ["__proto__", "$.__proto__", "$.constructor.name", "$.a.prototype", "$.a\nb..__proto__.c"];
  const safe = ["constructor", "prototype", "a.__proto__", "$a.prototype", "$.prototypes", "$.my__proto__"];
  expect([...unsafe, ...safe].filter(isSafeMetadataKey)).toEqual(safe);
});
