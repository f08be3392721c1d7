/** A block is one SQLite row: records that were committed together, packed. */
import {
  derivedEnvelope,
  type RecordContent,
  type RecordHeaders,
  type StreamRecord,
} from "../../shared/stream-record.ts";

/** A whole record, or just a value's JSON on one line, whose envelope is derived when it is read. */
export type Entry = string | RecordContent;

export interface Block {
  firstSeq: number;
  timestamp: number;
  entries: Entry[];
}

export interface PackedBlock {
  /** The text of each entry, followed by a newline. */
  data: ArrayBuffer;
  /** The JSON of a `Layout`, or null if every entry is a value, so that newlines alone divide them. */
  layout: string | null;
}

/** For each entry, the length of its text: bare for a value, in a list with any headers for a record. */
type Layout = (number | [length: number, headers?: RecordHeaders])[];

// A read decodes whole blocks, so these bound the cost of resuming in the middle of one.
const MAX_BLOCK_CHARS = 64 * 1024;
const MAX_BLOCK_ENTRIES = 1000;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });

function textOf(entry: Entry): string {
  return typeof entry === "string" ? entry : entry.body;
}

export function lengthOf(entry: Entry): number {
  if (typeof entry === "string") return entry.length;
  return entry.body.length + (entry.headers ? JSON.stringify(entry.headers).length : 0);
}

/** Cuts entries into runs that each fit a row. An entry larger than a block gets a row to itself. */
export function* groupIntoBlocks(entries: readonly Entry[]): Generator<Entry[]> {
  let start = 0;
  let chars = 0;
  for (let index = 0; index < entries.length; index++) {
    const length = lengthOf(entries[index] as Entry);
    if (index > start && (chars + length > MAX_BLOCK_CHARS || index - start === MAX_BLOCK_ENTRIES)) {
      yield entries.slice(start, index);
      start = index;
      chars = 0;
    }
    chars += length;
  }
  if (start < entries.length) yield entries.slice(start);
}

export function packBlock(entries: readonly Entry[]): PackedBlock {
  const encode = (texts: readonly string[]): ArrayBuffer =>
    encoder.encode(`${texts.join("\n")}\n`).buffer as ArrayBuffer;
  if (entries.every((entry) => typeof entry === "string")) return { data: encode(entries), layout: null };
  const layout: Layout = entries.map((entry) => {
    if (typeof entry === "string") return entry.length;
    return entry.headers?.length ? [entry.body.length, entry.headers] : [entry.body.length];
  });
  return { data: encode(entries.map(textOf)), layout: JSON.stringify(layout) };
}

export function unpackBlock({ data, layout }: PackedBlock): Entry[] {
  const text = decoder.decode(data);
  if (layout === null) return text.slice(0, -1).split("\n");
  let start = 0;
  const take = (length: number): string => {
    start += length + 1;
    return text.slice(start - length - 1, start - 1);
  };
  return (JSON.parse(layout) as Layout).map((shape) => {
    if (typeof shape === "number") return take(shape);
    const [length, headers] = shape;
    return headers ? { body: take(length), headers } : { body: take(length) };
  });
}

export function recordsOf({ firstSeq, timestamp, entries }: Block): StreamRecord[] {
  return entries.map((entry, index) => {
    const seq = firstSeq + index;
    return { seq, timestamp, ...(typeof entry === "string" ? { body: derivedEnvelope(entry, seq) } : entry) };
  });
}
