import fc from "fast-check";
import { expect, test } from "vitest";
import { TextBlocks, textOfChunk } from "./text-blocks.ts";

const pieces = fc.array(
  fc
    .tuple(fc.constantFrom("a", "word ", "line\n", "😀"), fc.integer({ min: 1, max: 9000 }))
    .map(([text, times]) => text.repeat(times)),
  { maxLength: 12 },
);

test("blocks spell the whole text, stay short and never split a character", () => {
  fc.assert(
    fc.property(pieces, (texts) => {
      const blocks = new TextBlocks(Infinity);
      for (const text of texts) blocks.append(text);
      expect(blocks.toString()).toBe(texts.join(""));
      for (const block of [...blocks.settled, blocks.open]) {
        expect(block.length).toBeLessThanOrEqual(16_000);
        expect(block.isWellFormed()).toBe(true);
      }
    }),
    { seed: 1, numRuns: 60 },
  );
});

test("text with line breaks is cut only at them", () => {
  const blocks = new TextBlocks(Infinity);
  blocks.append("some words on a line\n".repeat(1000));
  expect(blocks.settled.length).toBeGreaterThan(3);
  expect(blocks.settled.filter((block) => !block.endsWith("\n"))).toEqual([]);
});

test("over its limit, it keeps the end of the text", () => {
  const text = Array.from({ length: 20_000 }, (_, line) => `${line}\n`).join("");
  const blocks = new TextBlocks(10_000);
  blocks.append(text);
  expect(blocks.dropped).toBeGreaterThan(0);
  expect(blocks.settled.join("").length).toBeLessThanOrEqual(10_000);
  expect(blocks.toString().length).toBeGreaterThan(5000);
  expect(text.endsWith(blocks.toString())).toBe(true);
});

test.each([
  ["plain", "plain"],
  [{ type: "text-delta", delta: "UI message" }, "UI message"],
  [{ type: "text-delta", text: "full stream" }, "full stream"],
  [{ type: "text-delta", textDelta: "older" }, "older"],
  [{ type: "text-delta", delta: { not: "text" } }, ""],
  [{ type: "tool-input-delta", delta: "{" }, ""],
  [null, ""],
  [7, ""],
])("the text of %j is %j", (chunk, text) => {
  expect(textOfChunk(chunk)).toBe(text);
});
