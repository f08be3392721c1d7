import { expect, test } from "vitest";
import { ChunkBuffer } from "./chunk-buffer.ts";

function filled(count: number, characters: number, limits: { chunks: number; characters: number }) {
  const buffer = new ChunkBuffer(limits);
  for (let number = 0; number < count; number++)
    buffer.append([{ number, timeMs: 0, value: "x", characters }]);
  return buffer;
}

test.each([
  ["count", { chunks: 100, characters: Infinity }],
  ["size", { chunks: Infinity, characters: 1000 }],
])("it keeps everything up to its limit by %s, and past it the newest", (_, limits) => {
  expect(filled(100, 10, limits).chunks).toHaveLength(100);

  const { chunks, dropped } = filled(101, 10, limits);
  expect(dropped).toBe(11);
  expect(chunks.map(({ number }) => number)).toEqual(Array.from({ length: 90 }, (_, index) => 11 + index));
});

test("withdrawn chunks leave the list, the text and the count of those dropped", () => {
  const buffer = filled(101, 10, { chunks: 100, characters: Infinity });
  buffer.withdraw([{ first: 5, last: 98 }], 94);
  expect(buffer.chunks.map(({ number }) => number)).toEqual([99, 100]);
  expect([buffer.text.toString(), buffer.dropped]).toEqual(["xx", 5]);
});
