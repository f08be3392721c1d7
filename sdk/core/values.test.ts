import { inspect } from "node:util";
import { parsePacket } from "@trigger.dev/core/v3";
import fc from "fast-check";
import { expect, it } from "vitest";
import { fromPacket, toPacket } from "./packets.ts";
import { forJson } from "./values.ts";

const sent = (value: unknown): any => fromPacket(toPacket(value));
const asJson = (value: unknown) => JSON.parse(JSON.stringify(forJson(value, "chunk")));
function readByOfficial(value: unknown) {
  const { data, type } = toPacket(value);
  return parsePacket({ data, dataType: type });
}

class Secret {
  #text = "x";
  reveal() {
    return this.#text;
  }
}

it.for([
  ["a Blob", new Blob(["x"])],
  ["a File", new File(["x"], "x.txt")],
  ["an ArrayBuffer", new ArrayBuffer(1)],
  ["a DataView", new DataView(new ArrayBuffer(1))],
  ["a Promise", Promise.resolve(1)],
  ["a WeakMap", new WeakMap()],
  ["a Headers", new Headers({ a: "b" })],
  ["a URLSearchParams", new URLSearchParams("a=b")],
  ["a FormData", new FormData()],
  ["a Response", new Response("x")],
  ["a ReadableStream", new ReadableStream()],
  ["a Generator", (function* () {})()],
  ["a Secret", new Secret()],
  ["a function", () => 1],
  ["a symbol", Symbol("s")],
  ["an invalid Date", new Date(Number.NaN)],
] as const)("refuses %s with its path", ([kind, value]) => {
  expect(() => toPacket({ a: [1, { "b c": value }] })).toThrow(`payload.a[1]["b c"] is ${kind},`);
  expect(() => toPacket(new Map([["k", value]]), "output")).toThrow(`output.k is ${kind},`);
  expect(() => asJson({ a: value })).toThrow(`chunk.a is ${kind},`);
});

it("refuses what only JSON would lose", () => {
  const cycle: any = {};
  cycle.a = cycle;
  for (const a of [new Map([[1, 2]]), new Set([1]), /x/, 1n, Number.NaN, Number.POSITIVE_INFINITY]) {
    expect(() => asJson({ a })).toThrow("chunk.a is ");
    expect(sent({ a })).toEqual({ a });
  }
  expect(() => asJson(cycle)).toThrow("chunk.a is an object that contains itself");
  const twice = { at: new Date(0), gone: undefined };
  expect(asJson([twice, twice])).toEqual(Array(2).fill({ at: "1970-01-01T00:00:00.000Z" }));
});

it("sends an instance as its toJSON, or else its fields with their types", async () => {
  class Order {
    tags = new Set(["a"]);
    at = new Date(1);
    price = { toJSON: () => "1.50" };
    empty = new (class Empty {})();
    total = () => 1;
  }
  const fields = { tags: new Set(["a"]), at: new Date(1), price: "1.50", empty: {} };
  expect(sent(new Order())).toStrictEqual(fields);
  expect(await readByOfficial(new Order())).toStrictEqual(fields);
});

it("keeps an error's cause and data, and the holes in a list", async () => {
  const error = Object.assign(new TypeError("No", { cause: new Error("Why") }), { code: 7, retry() {} });
  const kept = { name: "TypeError", message: "No", code: 7, cause: { message: "Why" } };
  expect(sent(error)).toBeInstanceOf(Error);
  expect({ ...sent(error), message: sent(error).message, cause: sent(error).cause }).toMatchObject(kept);
  expect(asJson(error)).toMatchObject(kept);
  expect((await readByOfficial(error)).message).toBe("No");
  expect(sent(Array(2))).toEqual([undefined, undefined]);
});

it("keeps rich values beside and under any key, and the official SDK reads them", async () => {
  const key = fc.constantFrom("a", "a.b", "a\\", "constructor", "prototype", "__proto__", "~constructor");
  const leaf = fc.constantFrom(1, "x", undefined, 2n, new Date(1), { shared: true }, Buffer.from("b"));
  const { value } = fc.letrec((tie) => {
    const entries = fc.array(fc.tuple(key, tie("value")), { maxLength: 3 });
    const containers = [
      entries.map(Object.fromEntries),
      entries.map((pairs) => new Map(pairs)),
      fc.array(tie("value"), { maxLength: 2 }),
    ];
    return { value: fc.oneof({ maxDepth: 4 }, leaf, ...containers) };
  });
  await fc.assert(
    fc.asyncProperty(value, async (given) => {
      expect(inspect(sent(given), { depth: null })).toBe(inspect(given, { depth: null }));
      await readByOfficial(given);
    }),
    { seed: 16, numRuns: 500 },
  );
  const team = { constructor: "Ferrari", at: new Date(1), prototype: { at: new Date(1) } };
  expect({ ...(await readByOfficial(team)) }).toEqual({ ...team, prototype: { at: team.at.toISOString() } });
});
