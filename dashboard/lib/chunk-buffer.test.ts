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
