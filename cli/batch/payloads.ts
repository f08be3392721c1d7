import { messageOf } from "../../shared/failure.ts";
import { splitLines } from "../text-file.ts";

export const JSON_FORMATS = ["auto", "lines", "array"] as const;
type JsonFormat = (typeof JSON_FORMATS)[number];

/**
 * The JSON text of each payload in a file of JSON lines, or of one JSON array.
 * The whole file is checked first, so that a mistake in it sends nothing.
 */
export function parsePayloads(text: string, format: JsonFormat = "auto"): string[] {
  if (format === "lines") return jsonLines(text);
  const document = parseJson(text);
  if ("value" in document && Array.isArray(document.value)) {
    return document.value.length === 0 ? [] : arrayElements(text).map(({ json }) => json);
  }
  if ("error" in document && opensArray(text)) throw brokenArray(text, document.error);
  if (format === "array") throw new Error("The file is not one JSON array");
  if ("value" in document) return [text.trim()];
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

/** Cuts an array at its commas. Parsing and printing it would round long numbers. */
function arrayElements(text: string): { json: string; offset: number }[] {
  const elements: { json: string; offset: number }[] = [];
  let depth = 0;
  let start = text.indexOf("[") + 1;
  let inString = false;
  for (let at = start; depth >= 0 && at < text.length; at++) {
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
      const json = text.slice(start, at).trimStart();
      elements.push({ json: json.trimEnd(), offset: at - json.length });
      start = at + 1;
    }
  }
  return elements;
}

/** The parser's own message often gives no position, so this looks for the element at fault. */
function brokenArray(text: string, cause: string): Error {
  for (const [index, { json, offset }] of arrayElements(text).entries()) {
    const parsed = json === "" ? { error: "there is a comma too many" } : parseJson(json);
    if ("value" in parsed) continue;
    const line = splitLines(text.slice(0, offset)).length;
    return new Error(`Element ${index + 1} of the array, from line ${line}, is not JSON: ${parsed.error}`);
  }
  return new Error(`The file is not one JSON array: ${cause}`);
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
    return { error: messageOf(error).replace(/\s+/g, " ") };
  }
}
