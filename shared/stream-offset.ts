/** Positions and content types, as the Durable Streams protocol has them. */

export interface Offset {
  /** The number of the next record to read. */
  seq: number;
  /**
   * Shared by a stream and its forks, but not by a later stream of the same name, which can so refuse the
   * offsets of the earlier one. A run's stream takes a new one with each withdrawal, and so knows who has
   * read what it withdrew. 0 suits any stream.
   */
  lineage: number;
}

export const MAX_LINEAGE = 2 ** 48;

const DIGITS = 16;
const OFFSET = /^(\d{16})_(\d{16})$/;

export function formatOffset({ seq, lineage }: Offset): string {
  return `${String(seq).padStart(DIGITS, "0")}_${String(lineage).padStart(DIGITS, "0")}`;
}

export function parseOffset(text: string): Offset | undefined {
  const match = OFFSET.exec(text);
  return match ? { seq: Number(match[1]), lineage: Number(match[2]) } : undefined;
}

/** Without parameters, and in lower case. */
export function mediaTypeOf(contentType: string): string {
  return contentType.replace(/;.*/, "").trim().toLowerCase();
}

/** How a stream's content travels in SSE. */
export type Encoding = "json" | "text" | "base64";

export function encodingOf(contentType: string): Encoding {
  const type = mediaTypeOf(contentType);
  if (type === "application/json") return "json";
  return type.startsWith("text/") ? "text" : "base64";
}

const OTHER_CHARSET = /;\s*charset=(?!"?(utf-?8|us-ascii)\b)/i;

export function isUtf8Text(contentType: string): boolean {
  return encodingOf(contentType) === "text" && !OTHER_CHARSET.test(contentType);
}
