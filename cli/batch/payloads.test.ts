import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parsePayloads } from "./payloads.ts";
import { decodeText } from "../text-file.ts";

const TEXT = '{"name":"Zoë"}\n{"id":12345678901234567890}\n';
const PAYLOADS = ['{"name":"Zoë"}', '{"id":12345678901234567890}'];
const utf16 = (text: string) => Buffer.from(text, "utf16le");
const read = (bytes: Uint8Array, encoding?: string) => parsePayloads(decodeText(bytes, encoding));

describe("a file of payloads", () => {
  it.for([
    ["a byte-order mark", Buffer.from(`\uFEFF${TEXT}`)],
    ["CRLF and blank lines", Buffer.from(TEXT.replaceAll("\n", " \r\n\r\n"))],
    ["CR alone", Buffer.from(TEXT.replaceAll("\n", "\r"))],
    ["no last newline", Buffer.from(TEXT.trim())],
    ["a mark at each line, from joining files", Buffer.from(TEXT.replace(/^\{/gm, "\uFEFF{"))],
    ["UTF-16", utf16(`\uFEFF${TEXT}`)],
    ["big-endian UTF-16", utf16(`\uFEFF${TEXT}`).swap16()],
    ["UTF-16 without a mark", utf16(TEXT)],
    ["one array", Buffer.from(`[\r\n  ${PAYLOADS.join(",\r\n  ")}\r\n]\r\n`)],
  ] as const)("reads the same with %s", ([, bytes]) => {
    expect(read(bytes)).toEqual(PAYLOADS);
  });

  it("does not guess a code page, but takes its name", () => {
    const bytes = Buffer.from(`{}\n${TEXT}`, "latin1");
    expect(() => read(bytes)).toThrow(/^Line 2 is not valid UTF-8.*--encoding/);
    expect(read(bytes, "windows-1252")).toEqual(["{}", ...PAYLOADS]);
  });

  it("reads the characters in which windows-1252 differs from Latin-1", () => {
    expect(decodeText(Uint8Array.of(0x80, 0x92, 0xe9), "windows-1252")).toBe("€’é");
  });

  it("refuses a file cut off inside its last character", () => {
    expect(() => decodeText(Buffer.from("a\n€").subarray(0, -1))).toThrow(/^Line 2 is not valid UTF-8/);
  });

  it("names the line that is not JSON, and tells a broken array from it", () => {
    expect(() => parsePayloads("{}\n\n{oops}\n")).toThrow(/^Line 3 is not JSON/);
    expect(() => parsePayloads("[\n{},\n{},\n]")).toThrow(/from line 4.*a comma too many/);
    expect(() => parsePayloads('[\n{},\n{\n"a": NaN\n}]')).toThrow(
      /^Element 2 of the array, from line 3.*NaN.*JSON$/,
    );
    expect(() => parsePayloads("[\n{},\n{}")).toThrow(/not one JSON array/);
  });

  it("reads arrays on several lines as payloads, and a lone one as told", () => {
    expect(parsePayloads("[1,2]\n[3]")).toEqual(["[1,2]", "[3]"]);
    expect(parsePayloads("[1,2]")).toEqual(["1", "2"]);
    expect(parsePayloads("[1,2]", "lines")).toEqual(["[1,2]"]);
    expect(() => parsePayloads("{}", "array")).toThrow(/not one JSON array/);
  });

  it("cuts any array into its elements", () => {
    const values = fc.array(fc.jsonValue({ stringUnit: fc.constantFrom(...'[]{},"\\a\n'.split("")) }));
    fc.assert(
      fc.property(values, fc.nat(2), (list, indent) => {
        const elements = parsePayloads(JSON.stringify(list, null, indent)).map((text) => JSON.parse(text));
        expect(JSON.stringify(elements)).toBe(JSON.stringify(list));
      }),
      { seed: 4 },
    );
  });
});
