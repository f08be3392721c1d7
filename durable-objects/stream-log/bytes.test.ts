/** The code that works on bytes for speed, checked against the plain way of doing the same. */
import { createParser } from "eventsource-parser";
import fc from "fast-check";
import { expect, test } from "vitest";
import { derivedEnvelope, isJson } from "../../shared/stream-record.ts";
import { packBlocks, unpackBlock } from "./block.ts";
import { skipJsonLine } from "./json-scanner.ts";
import { recordPiece, recordsOf, textsOf, valuesPiece } from "./piece.ts";
import { renderBatches } from "./render.ts";
import { ValueSplitter } from "./value-splitter.ts";

const encode = (text: string) => new TextEncoder().encode(text);
const json = fc.json({ stringUnit: "binary", maxDepth: 4 });
const isAccepted = (line: ArrayLike<number>) =>
  skipJsonLine(Uint8Array.from([...Array.from(line), 10, 34, 125, 10]), 0) !== -1;

function isValid(line: Uint8Array): boolean {
  try {
    return isJson(new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(line));
  } catch {
    return false;
  }
}

test("the scanner accepts what JSON.stringify writes", () => {
  fc.assert(
    fc.property(json, (line) => skipJsonLine(encode(`${line}\n`), 0) === encode(line).length + 1),
    { seed: 1, numRuns: 1000 },
  );
});

test("the scanner agrees with JSON.parse on every short sequence of tokens", () => {
  const tokens = ["{", "}", "[", "]", ",", ":", '"a"', '"', "\\", "0", "1", "-", ".", "e", "null"];
  const disagreements: string[] = [];
  const visit = (text: string, depth: number): void => {
    if (isAccepted(encode(text)) !== isJson(text)) disagreements.push(text);
    if (depth > 0) for (const token of tokens) visit(text + token, depth - 1);
  };
  for (const prefix of ["", '{"a":', "[[0"]) visit(prefix, prefix ? 3 : 4);
  expect(disagreements).toEqual([]);
});

test("the scanner accepts no damaged line", () => {
  const byte = fc.oneof(
    fc.constantFrom(...encode('{}[]",:\\u0e+- \t\r')),
    fc.nat(255).filter((value) => value !== 10),
  );
  fc.assert(
    fc.property(json, fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 }), (line, at, removed, added) => {
      const bytes = [...encode(line)];
      bytes.splice(at % bytes.length, removed, ...added);
      return !isAccepted(bytes) || isValid(Uint8Array.from(bytes));
    }),
    { seed: 1, numRuns: 5000 },
  );
});

test("the scanner knows the edges of UTF-8", () => {
  for (const lead of [0x7f, 0x80, 0xc1, 0xc2, 0xdf, 0xe0, 0xe1, 0xed, 0xef, 0xf0, 0xf1, 0xf4, 0xf5]) {
    for (const second of [0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0]) {
      for (const more of [[], [0x80], [0x80, 0xbf], [0xc0], [0x80, 0x7f]]) {
        const line = Uint8Array.of(34, lead, second, ...more, 34);
        expect(isAccepted(line), line.join()).toBe(isValid(line));
      }
    }
  }
});

test("each line becomes one value, whichever path it takes", () => {
  const deep = `${"[".repeat(40)}${"]".repeat(40)}`;
  const line = fc.oneof({ arbitrary: json, weight: 4 }, fc.constantFrom(deep, "{ }", "[1", "text", ""));
  fc.assert(
    fc.property(fc.array(line), fc.integer({ min: 1, max: 200 }), (lines, size) => {
      const bytes = encode(lines.map((text) => `${text}\n`).join(""));
      const splitter = new ValueSplitter();
      const values = [];
      for (let at = 0; at < bytes.length; at += size) {
        values.push(...splitter.push(bytes.subarray(at, at + size)).pieces.flatMap(textsOf));
      }
      expect(values).toEqual(lines.map((text) => (isJson(text) ? text : JSON.stringify(text))));
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("records come through packing and rendering as they went in", () => {
  const large = fc.nat(3).map((n) => JSON.stringify('"'.repeat(n * 30_000)));
  const values = fc.oneof(
    fc.array(fc.oneof(json, large, fc.constant("[\t1]")), { minLength: 1, maxLength: 4 }),
    fc.integer({ min: 1, max: 1500 }).map((length) => Array.from({ length }, () => "1")),
  );
  const text = fc.string({ unit: "binary" });
  const record = fc.record({
    body: text,
    headers: fc.array(fc.tuple(text, text), { minLength: 1, maxLength: 2 }),
  });
  fc.assert(
    fc.property(fc.array(fc.oneof(values, record), { maxLength: 6 }), fc.nat(2e9), (inputs, firstSeq) => {
      let nextSeq = firstSeq;
      const given = inputs.map((input) => (Array.isArray(input) ? valuesPiece(input) : recordPiece(input)));
      const pieces = [...packBlocks(given)].flatMap((block) =>
        unpackBlock(block, (nextSeq += block.count) - 1, 7),
      );
      const expected = inputs.flat().map((input, index) => {
        const seq = firstSeq + index;
        return {
          seq,
          timestamp: 7,
          ...(typeof input === "string" ? { body: derivedEnvelope(input, seq) } : input),
        };
      });
      expect(JSON.stringify(pieces.flatMap(recordsOf))).toBe(JSON.stringify(expected));

      const sent: { seq_num: number }[] = [];
      const parser = createParser({
        onEvent({ id, data }) {
          sent.push(...JSON.parse(data).records);
          expect(id).toBe(String(sent.at(-1)?.seq_num));
        },
      });
      parser.feed(new TextDecoder().decode(renderBatches(pieces, { seq_num: nextSeq, timestamp: 7 })));
      expect(JSON.stringify(sent)).toBe(
        JSON.stringify(expected.map(({ seq, ...rest }) => ({ seq_num: seq, ...rest }))),
      );
    }),
    { seed: 1, numRuns: 60 },
  );
});
