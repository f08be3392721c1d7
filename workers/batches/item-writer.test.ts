import { expect, test, vi } from "vitest";
import { MAX_INLINE_PACKET_BYTES, MAX_PUTS_IN_FLIGHT } from "../../shared/limits.ts";
import { ItemWriter } from "./item-writer.ts";

const item = (index: number, data: string) => ({
  index,
  item: { task: "t", payload: { type: "text/plain", data } },
});
const large = (index: number) => item(index, "x".repeat(MAX_INLINE_PACKET_BYTES + 1));

function setUp() {
  const puts: PromiseWithResolvers<void>[] = [];
  const stored: [index: number, type: string][] = [];
  const queue = {
    async call(_name, { indexes, items }) {
      for (const [at, index] of indexes.entries()) stored.push([index, JSON.parse(items[at]).payload.type]);
      return { value: { batch: { id: "b" }, accepted: items.length } };
    },
  };
  const env = {
    STORAGE: { put: () => puts[puts.push(Promise.withResolvers()) - 1]!.promise },
    BATCH_QUEUE: { getByName: () => queue },
  };
  return { puts, stored, writer: new ItemWriter(env as never, { id: "env" } as never, { id: "b" } as never) };
}

test("a few puts are in flight at once, and items keep the order in which they came", async () => {
  const { puts, stored, writer } = setUp();
  const written = (async () => {
    await writer.write(large(0));
    await writer.write(item(0, "a second copy"));
    for (let index = 1; index <= MAX_PUTS_IN_FLIGHT; index++) await writer.write(large(index));
    return writer.finish();
  })();
  await vi.waitUntil(() => puts.length >= MAX_PUTS_IN_FLIGHT);
  expect(puts).toHaveLength(MAX_PUTS_IN_FLIGHT);
  for (const put of puts.toReversed()) put.resolve();
  (await vi.waitUntil(() => puts[MAX_PUTS_IN_FLIGHT])).resolve();
  await written;
  expect(stored.map(([index]) => index)).toEqual([0, 0, 1, 2, 3, 4]);
  expect(stored[0]).toEqual([0, "application/store"]);
});

test("a put that fails is reported, and the items before it are kept", async () => {
  const { puts, stored, writer } = setUp();
  for (const index of [0, 1, 2]) await writer.write(large(index));
  puts[1]!.reject(new Error("R2 is down"));
  puts[2]!.resolve();
  setTimeout(() => puts[0]!.resolve());
  await expect(writer.finish()).rejects.toThrow("R2 is down");
  expect(stored.map(([index]) => index)).toEqual([0]);
});
