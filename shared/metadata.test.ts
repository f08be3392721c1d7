import { applyMetadataOperations as applyOfficially } from "@trigger.dev/core/v3";
import fc from "fast-check";
import { expect, test } from "vitest";
import { applyMetadataOperation, applyMetadataOperations, isSafeMetadataKey } from "./metadata.ts";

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
      const theirs = applyOfficially(copy(start), copy(list)).newMetadata;
      expect(applyMetadataOperations(copy(start), copy(list))).toEqual(theirs);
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

test("operations applied together give what they give one at a time", () => {
  const operations = fc.array(operationOn(fc.constantFrom("x", "$.x.0", "$.x.1", "$.x.2", "$.x.1.a")), {
    minLength: 8,
    maxLength: 20,
  });
  const start = { x: [[1, { a: 1 }], { a: [1] }, 1, [1], 1, []] };
  fc.assert(
    fc.property(operations, (list) => {
      const singly = list.reduce(applyMetadataOperation, copy(start));
      expect(applyMetadataOperations(copy(start), list)).toEqual(singly);
    }),
    { seed: 3, numRuns: 1000 },
  );
});

test("many removals read each item of a list once, and leave the list that they were given alone", () => {
  let reads = 0;
  const list = Array.from({ length: 2000 }, (_, id) => ({
    get id() {
      reads++;
      return id;
    },
    kind: "item",
  }));
  const operations = Array.from({ length: 1999 }, (_, id) => [
    { type: "remove", key: "list", value: { kind: "item", id } },
    { type: "append", key: "list", value: id },
    { type: "remove", key: "list", value: id },
  ]).flat();
  const result = applyMetadataOperations({ list }, operations);
  expect(reads).toBe(2000);
  expect(result).toEqual({ list: [{ id: 1999, kind: "item" }] });
  expect(list).toHaveLength(2000);
});

test("removals that cannot share a pass over a long list are refused", () => {
  const pair = [
    { type: "remove", key: "list", value: 1 },
    { type: "set", key: "$.list.0", value: 0 },
  ];
  const apply = (pairs) =>
    applyMetadataOperations({ list: Array(100_000).fill(0) }, Array(pairs).fill(pair).flat());
  expect(apply(10).list).toHaveLength(100_000);
  expect(() => apply(10_000)).toThrow("send fewer at a time");
});
