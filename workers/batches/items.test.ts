import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Failure } from "../../shared/failure.ts";
import { LineSplitter } from "../../shared/line-splitter.ts";
import { ItemParser } from "./items.ts";

const MAX_BYTES = 300;

function parse(input: string | Uint8Array) {
  const parser = new ItemParser({ runCount: 10, maxItemBytes: MAX_BYTES, authorize() {} });
  const lines = new LineSplitter({ maxLineBytes: MAX_BYTES }).push(
    Buffer.concat([Buffer.from(input), Buffer.from("\n")]),
  );
  return parser.parseLine(lines[0]!, 7);
}

const itemOf = (fields: object) => parse(JSON.stringify({ index: 0, task: "t", ...fields }))?.item;

describe("a line of a batch upload", () => {
  it.for([
    [{ payload: { a: 1 } }, { data: '{"a":1}', type: "application/json" }],
    [{ payload: '{"a":1}' }, { data: '{"a":1}', type: "application/json" }],
    [{ payload: "hello" }, { data: '"hello"', type: "application/json" }],
    [{ payload: '"\uD800"' }, { data: '"\\ud800"', type: "application/json" }],
    [
      { payload: "1", options: { payloadType: "text/plain" } },
      { data: "1", type: "text/plain" },
    ],
    [{}, { type: "application/json" }],
  ])("reads the payload of %j", ([fields, payload]) => {
    expect(itemOf(fields!)).toEqual({ task: "t", payload });
  });

  it("takes an oversize item's index and task from its own fields, not from its payload's", () => {
    const padding = "x".repeat(MAX_BYTES);
    expect(parse(`{ "task": "a\\"b", "index": 3, "payload": {"index":1,"p":"${padding}"}}`)).toMatchObject({
      index: 3,
      item: { task: 'a"b', error: { code: "PAYLOAD_TOO_LARGE" } },
    });
    expect(() => parse(`{"payload":{"index":1,"task":"t","p":"${padding}"},"index":3}`)).toThrow(
      "start with",
    );
  });

  it("says what to change in a file with CR line ends, or one printed over several lines", () => {
    expect(() => parse("{}\r{}")).toThrow("End lines with LF or CRLF");
    expect(() => parse("{")).toThrow(/Send one whole object on each line$/);
    expect(() => parse("[")).toThrow("with no array around them");
  });

  it("recognizes UTF-16, with or without its mark", () => {
    for (const text of ['\uFEFF{"index":0}', '{"index":0}']) {
      const splitter = new LineSplitter({ maxLineBytes: 1000 });
      splitter.push(Buffer.from(text, "utf16le"));
      const parser = new ItemParser({ runCount: 1, maxItemBytes: 1000, authorize() {} });
      expect(() => parser.parseLine(splitter.end()!, 1)).toThrow("It looks like UTF-16");
    }
  });

  it("is an item, or a 4xx that names the line, whatever it holds", () => {
    const name = fc.constantFrom(
      "__proto__",
      "constructor",
      "payloadType",
      "tags",
      "metadata",
      "delay",
      "queue",
    );
    const value = fc.oneof(
      fc.jsonValue(),
      fc.string({ unit: "binary" }),
      fc.dictionary(name, fc.jsonValue()),
    );
    const item = fc.record(
      {
        index: fc.oneof(fc.nat(12), fc.nat(9), value),
        task: fc.oneof(fc.constant("t"), value),
        payload: value,
        options: value,
      },
      { requiredKeys: ["index", "task"] },
    );
    const text = item.map((fields) => JSON.stringify(fields));
    const input = fc.oneof(
      text,
      text,
      fc.tuple(text, fc.nat(80)).map(([whole, end]) => whole.slice(0, end)),
      fc.uint8Array(),
    );
    let accepted = 0;
    fc.assert(
      fc.property(input, (bytes) => {
        try {
          if (parse(bytes)) accepted++;
        } catch (error) {
          expect(error).toBeInstanceOf(Failure);
          expect([400, 413, 422]).toContain((error as Failure).status);
          expect((error as Failure).message).toMatch(/^Line 7: /);
        }
      }),
      { seed: 4, numRuns: 1500 },
    );
    expect(accepted).toBeGreaterThan(50);
    expect(Object.keys(Object.prototype)).toEqual([]);
  });
});
