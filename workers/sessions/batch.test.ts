import fc from "fast-check";
import { expect, test } from "vitest";
import { Failure } from "../../shared/failure.ts";
import { parseProtobufBatch } from "./batch.ts";
import { encodeAppendAck } from "./protobuf.ts";

const SEEDED = { seed: 11, numRuns: 1000 };

function field(number: number, content: string | number[]): number[] {
  const bytes = typeof content === "string" ? [...Buffer.from(content)] : content;
  const length = bytes.length < 128 ? [bytes.length] : [(bytes.length % 128) + 128, bytes.length >> 7];
  return [number * 8 + 2, ...length, ...bytes];
}

const text = fc.string({ unit: "binary", maxLength: 60 });
const records = fc.array(
  fc.record({ body: text, headers: fc.array(fc.tuple(text.filter(Boolean), text), { maxLength: 3 }) }),
  { maxLength: 4 },
);

function encode(given: { body: string; headers: [string, string][] }[]): Uint8Array {
  const timestamp = [8, 0xff, 0x01];
  return Uint8Array.from(
    given.flatMap(({ body, headers }) =>
      field(1, [
        ...timestamp,
        ...headers.flatMap(([name, value]) => field(2, [...field(1, name), ...field(2, value)])),
        ...field(3, body),
      ]),
    ),
  );
}

test("decodes any records", () => {
  fc.assert(
    fc.property(records, (given) => {
      expect(parseProtobufBatch(encode(given)).records).toEqual(given);
    }),
    { ...SEEDED, numRuns: 200 },
  );
});

test("takes a record with 100 headers, and stops decoding at the next", () => {
  const parse = (count: number) =>
    parseProtobufBatch(encode([{ body: "", headers: Array(count).fill(["a", "b"]) }]));
  expect(parse(100).records[0].headers).toHaveLength(100);
  expect(() => parse(101)).toThrow("at most 100 headers");
});

test("gives a 4xx or records for any damage", () => {
  const damaged = fc.tuple(records, fc.nat(), fc.nat(255), fc.nat(3)).map(([given, place, byte, cut]) => {
    const bytes = encode(given);
    bytes[place % bytes.length] = byte;
    return bytes.subarray(0, bytes.length - cut);
  });
  const outcomes = fc.sample(fc.oneof(damaged, fc.uint8Array()), SEEDED).map((bytes) => {
    try {
      return Array.isArray(parseProtobufBatch(bytes).records);
    } catch (error) {
      return error instanceof Failure ? error.status : error;
    }
  });
  expect(new Set(outcomes.filter((outcome) => outcome !== 422))).toEqual(new Set([true, 400]));
});

test("reads a trim beyond 32 bits, and refuses other commands", () => {
  const command = (name: string) =>
    Uint8Array.from(field(1, [...field(2, field(2, name)), ...field(3, [0, 0, 0, 1, 0, 0, 0, 2])]));
  expect(parseProtobufBatch(command("trim"))).toEqual({
    trimBefore: 2 ** 32 + 2,
    records: [{ body: "", headers: [["", "trim"]] }],
  });
  expect(() => parseProtobufBatch(command("fence"))).toThrow("does not support this S2 command");
});

test("encodes positions beyond 32 bits", () => {
  const position = { seq_num: 300, timestamp: 2 ** 35 };
  const bytes = [8, 0xac, 0x02, 16, 0x80, 0x80, 0x80, 0x80, 0x80, 0x01];
  expect([...encodeAppendAck({ start: position, end: position, tail: position })]).toEqual(
    [1, 2, 3].flatMap((number) => field(number, bytes)),
  );
});
