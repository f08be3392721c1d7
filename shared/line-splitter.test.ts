import fc from "fast-check";
import { expect, test } from "vitest";
import { LineSplitter } from "./line-splitter.ts";

const encode = (text: string) => new TextEncoder().encode(text);

test("any cutting of the bytes gives the same lines, even through a reused buffer", () => {
  const line = fc.string({ unit: "binary", maxLength: 12 }).filter((text) => !text.includes("\n"));
  const sizes = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(line), sizes, (lines, chunkSizes) => {
      const bytes = encode(lines.map((text) => `${text}\n`).join(""));
      const splitter = new LineSplitter({ maxLineBytes: 24 });
      const seen = [];
      for (let at = 0, turn = 0; at < bytes.length; turn++) {
        const chunk = bytes.slice(at, at + (chunkSizes[turn % chunkSizes.length] ?? 1));
        seen.push(...splitter.push(chunk));
        chunk.fill(0);
        at += chunk.length;
      }
      expect(splitter.end()).toBeUndefined();
      expect(seen).toMatchObject(
        lines.map((text) => {
          const sizeBytes = encode(text).length;
          return sizeBytes > 24 ? { problem: "oversize", sizeBytes } : text;
        }),
      );
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("a line at the limit is text, and one byte more is reported with its first bytes", () => {
  const splitter = new LineSplitter({ maxLineBytes: 5, headBytes: 3 });
  expect(splitter.push(encode("12345\n123456\nok\n"))).toEqual([
    "12345",
    { problem: "oversize", head: "123", sizeBytes: 6 },
    "ok",
  ]);
});

test("invalid UTF-8 spoils only its own line", () => {
  const splitter = new LineSplitter({ maxLineBytes: 100 });
  expect(splitter.push(Uint8Array.of(97, 10, 98, 0xff, 10, 99, 10))).toEqual([
    "a",
    { problem: "invalid-utf8", head: "b\ufffd", sizeBytes: 2 },
    "c",
  ]);
});

test("an unfinished line is measured as it grows and returned by end()", () => {
  const splitter = new LineSplitter({ maxLineBytes: 100 });
  expect(splitter.push(encode("\ufeffa\r\n\nbc"))).toEqual(["\ufeffa\r", ""]);
  expect(splitter.pendingBytes).toBe(2);
  expect(splitter.end()).toBe("bc");
});
