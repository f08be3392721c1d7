import { expect, test } from "vitest";
import { MAX_FINGERPRINT_PARTS } from "../../../shared/limits.ts";
import { distance, fingerprintOf } from "./fingerprint.ts";

const NOW = Date.UTC(2030, 0, 1);
const of = (value: unknown) => fingerprintOf(value, NOW - 1000, NOW);

test("values that differ have different fingerprints", () => {
  const values = [
    1,
    "1",
    [1],
    [[1]],
    [1, 2],
    [2, 1],
    ["1,2"],
    { a: 1 },
    { b: 1 },
    null,
    "null",
    new Date(5),
    new Date(6),
    new Map([[1, 2]]),
    new Map([[1, 3]]),
    new Uint8Array([7]),
    new Uint8Array([8]),
    new Error("a"),
    new Error("b"),
  ];
  expect(new Set(values.map((value) => of(value).exact)).size).toBe(values.length);
});

test("the order of keys and undefined fields make no difference", () => {
  expect(of({ a: 1, b: { c: 2, d: 3 } })).toEqual(of({ b: { d: 3, c: 2 }, a: 1, e: undefined }));
});

test("readings of the clock are blanked in every form, and other times are not", () => {
  const at = (ms: number) =>
    of([ms, Math.floor(ms / 1000), new Date(ms), new Date(ms).toISOString(), `id-${ms}`]);
  expect(at(NOW).exact).not.toBe(at(NOW - 1000).exact);
  expect(at(NOW).timeless).toBe(at(NOW - 1000).timeless);
  expect(at(NOW - 1e7).timeless).not.toBe(at(NOW - 2e7).timeless);
});

test("distance counts the fields that differ", () => {
  const others = [
    { a: 1, b: 2, c: 3 },
    { a: 1, b: 2, c: 0 },
    { a: 1, b: 0, c: 0 },
  ];
  expect(others.map((other) => distance(of(others[0]), of(other)))).toEqual([0, 1, 2]);
});

test("a cycle and a wide value have a bounded number of parts", () => {
  const cycle: any = { wide: Array.from({ length: 5000 }, (_, index) => index) };
  cycle.self = cycle;
  expect(of(cycle).parts.length).toBeLessThanOrEqual(MAX_FINGERPRINT_PARTS);
});
