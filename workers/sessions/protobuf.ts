/** The two Protocol Buffers messages of S2's append call: `AppendInput` in, `AppendAck` out. */
import { Failure } from "../../shared/failure.ts";
import { MAX_RECORD_HEADERS } from "../../shared/limits.ts";

export type BinaryRecord = { headers: [name: Uint8Array, value: Uint8Array][]; body: Uint8Array };
type Position = { seq_num: number; timestamp: number };
export type AppendAck = { start: Position; end: Position; tail: Position };

const VARINT = 0;
const LENGTH_DELIMITED = 2;
const FIXED_BYTES: Record<number, number> = { 1: 8, 5: 4 };
const MAX_VARINT_BYTES = 10;
const NOTHING = new Uint8Array();

/** Yields records one by one, so that the caller can stop at its limit. */
export function* decodeAppendInput(bytes: Uint8Array): Generator<BinaryRecord> {
  for (const [number, value] of fields(bytes)) {
    if (number !== 1) throw new Failure(400, "match_seq_num and fencing_token are not supported.");
    yield decodeRecord(value);
  }
}

export function encodeAppendAck({ start, end, tail }: AppendAck): Uint8Array<ArrayBuffer> {
  const encoded = [start, end, tail].flatMap(({ seq_num, timestamp }, index) => {
    const position = [tag(1, VARINT), ...varint(seq_num), tag(2, VARINT), ...varint(timestamp)];
    return [tag(index + 1, LENGTH_DELIMITED), position.length, ...position];
  });
  return Uint8Array.from(encoded);
}

function decodeRecord(bytes: Uint8Array): BinaryRecord {
  const record: BinaryRecord = { headers: [], body: NOTHING };
  for (const [number, value] of fields(bytes)) {
    if (number === 3) record.body = value;
    if (number === 2) {
      if (record.headers.length === MAX_RECORD_HEADERS)
        throw new Failure(400, `A record may have at most ${MAX_RECORD_HEADERS} headers`);
      record.headers.push(decodeHeader(value));
    }
  }
  return record;
}

function decodeHeader(bytes: Uint8Array): BinaryRecord["headers"][number] {
  const header: BinaryRecord["headers"][number] = [NOTHING, NOTHING];
  for (const [number, value] of fields(bytes)) if (number === 1 || number === 2) header[number - 1] = value;
  return header;
}

/** Each field's number and bytes. No numeric field matters to us, so those come out empty. */
function* fields(bytes: Uint8Array): Generator<[number, Uint8Array]> {
  let offset = 0;
  const readVarint = (): number => {
    let value = 0;
    for (let index = 0; index < MAX_VARINT_BYTES; index++) {
      const byte = bytes[offset++];
      if (byte === undefined) break;
      value += (byte & 0x7f) * 128 ** index;
      if (byte < 0x80) return value;
    }
    throw malformed();
  };
  while (offset < bytes.length) {
    const key = readVarint();
    const [number, type] = [Math.floor(key / 8), key % 8];
    if (type === VARINT) readVarint();
    const length = type === VARINT ? 0 : type === LENGTH_DELIMITED ? readVarint() : FIXED_BYTES[type];
    if (length === undefined || offset + length > bytes.length) throw malformed();
    yield [number, type === LENGTH_DELIMITED ? bytes.subarray(offset, offset + length) : NOTHING];
    offset += length;
  }
}

function malformed(): Failure {
  return new Failure(400, "The body is not a valid protobuf AppendInput.");
}

function tag(number: number, type: number): number {
  return number * 8 + type;
}

// Arithmetic rather than shifts, which would cut a timestamp to 32 bits.
function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value % 128) + 0x80, ...varint(Math.floor(value / 128))];
}
