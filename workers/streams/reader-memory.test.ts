import { expect, onTestFinished, test } from "vitest";
import { ReaderMemory } from "./reader-memory.ts";

function join(): ReaderMemory {
  const memory = new ReaderMemory();
  onTestFinished(() => memory.release());
  return memory;
}

test("the last of 1,000 readers gets as much room as the first", () => {
  const rooms = Array.from({ length: 1000 }, () => join().reserve(0));
  expect(new Set(rooms)).toEqual(new Set([20 * 1024]));
});

test("a lone reader that catches up soon has the largest room", () => {
  const memory = join();
  expect(Array.from({ length: 5 }, () => memory.reserve(0) / 1024)).toEqual([20, 68, 260, 516, 516]);
});
