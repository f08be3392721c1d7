import { expect, it, vi } from "vitest";
import { serializeItems } from "./lines.ts";

vi.mock("../../shared/limits.ts", async (original) => ({
  ...(await original<object>()),
  MAX_BATCH_ITEMS: 20,
}));

function* numbers(count: number) {
  for (let payload = 0; payload < count; payload++) yield payload;
}
const serialize = (count: number) =>
  serializeItems(numbers(count), (payload) => ({ task: "t", payload }), {});

it("stops reading a source that has more items than any batch can hold", async () => {
  expect((await serialize(20)).lines).toHaveLength(20);
  await expect(serialize(Infinity)).rejects.toThrow("A batch holds at most 20 items");
});
