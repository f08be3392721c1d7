import { messageOf } from "../../shared/failure.ts";
import { splitLines } from "./text-file.ts";

export const PAYLOAD_FORMATS = ["auto", "lines", "array"] as const;
export type PayloadFormat = (typeof PAYLOAD_FORMATS)[number];

/**
 * The JSON text of each payload in a file of JSON lines, or of one JSON array.
 * The whole file is checked first, so that a mistake in it sends nothing.
 */
export function parsePayloads(text: string, format: PayloadFormat = "auto"): string[] {
  if (format === "lines") return jsonLines(text);
  const document = parseJson(text);
  if ("value" in document && Array.isArray(document.value)) return arrayElements(text);
  if (format === "auto" && "value" in document) return [text.trim()];
  if (format === "array" || opensArray(text)) {
    const cause = "error" in document ? document.error : "it holds another kind of value";
    throw new Error(`The file is not a JSON array: ${cause}`);
  }
  return jsonLines(text);
}

function jsonLines(text: string): string[] {
  const payloads: string[] = [];
  for (const [index, untrimmed] of splitLines(text).entries()) {
    // trim() also drops the byte-order marks that joining files leaves at the start of a line.
    const line = untrimmed.trim();
    if (line === "") continue;
    const parsed = parseJson(line);
    if ("error" in parsed) {
      throw new Error(
        `Line ${index + 1} is not JSON: ${parsed.error}. ` +
          "Write one JSON value on each line, or one JSON array.",
      );
    }
    payloads.push(line);
  }
  return payloads;
}

/** Cuts a valid array at its commas. Parsing and printing it would round long numbers. */
function arrayElements(text: string): string[] {
  const elements: string[] = [];
  let depth = 0;
  let start = text.indexOf("[") + 1;
  let inString = false;
  for (let at = start; depth >= 0; at++) {
    const character = text[at];
    if (inString) {
      if (character === "\\") at++;
      else if (character === '"') inString = false;
      continue;
    }
    if (character === '"') inString = true;
    else if (character === "[" || character === "{") depth++;
    else if (character === "]" || character === "}") depth--;
    if (depth < 0 || (depth === 0 && character === ",")) {
      elements.push(text.slice(start, at).trim());
      start = at + 1;
    }
  }
  return elements.filter((element) => element !== "");
}

/** Tells a broken array from JSON lines whose first payload is an array. */
function opensArray(text: string): boolean {
  const [firstLine = ""] = splitLines(text.trimStart());
  return firstLine.startsWith("[") && "error" in parseJson(firstLine);
}

function parseJson(text: string): { value: unknown } | { error: string } {
  try {
    return { value: JSON.parse(text.trim()) };
  } catch (error) {
    return { error: messageOf(error) };
  }
}
