import { extname } from "node:path";
import { splitLines } from "../text-file.ts";
import { JSON_FORMATS, parsePayloads } from "./payloads.ts";
import { DELIMITERS, parseTable } from "./table.ts";

export const FILE_FORMATS = [...JSON_FORMATS, "csv", "tsv"] as const;
export type FileFormat = (typeof FILE_FORMATS)[number];

export interface PayloadFile {
  /** The JSON text of each. */
  payloads: string[];
  /** What the user should hear before trusting the result. */
  notes: string[];
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** The name decides. Text under another name, or from standard input, is a table only if it cannot be JSON. */
function formatOf(path: string, text: string): FileFormat {
  const extension = extname(path).toLowerCase();
  if (/^\.(json|jsonl|ndjson)$/.test(extension) || /^\s*\[?\s*\{/.test(text)) return "auto";
  if (extension === ".csv") return "csv";
  if (extension === ".tsv" || extension === ".tab") return "tsv";
  const [firstLine = ""] = text.trimStart().split(/[\r\n]/, 1);
  const unquoted = firstLine.replace(STRING_OR_NUMBER, "").trim();
  return !/^[[{]/m.test(text.trimStart()) && DELIMITERS.some((each) => unquoted.includes(each))
    ? "csv"
    : "auto";
}

const significantDigits = (number: string): string => number.replace(/e.*|\D/gi, "").replace(/^0+|0+$/g, "");

function isRounded(token: string): boolean {
  if (token.startsWith('"')) return false;
  const value = Number(token);
  if (!Number.isFinite(value)) return true;
  const digits = significantDigits(token);
  // Programs print a double with up to 17 digits, of which the last may be noise.
  const mayBeNoise = /[.e]/i.test(token) && digits.length <= 17;
  return !mayBeNoise && digits !== significantDigits(String(value));
}

function roundingNotes(text: string): string[] {
  const found = splitLines(text).flatMap((line, index) =>
    (line.match(STRING_OR_NUMBER) ?? []).filter(isRounded).map((token) => ({ token, line: index + 1 })),
  );
  const [first] = found;
  if (!first) return [];
  const others = found.length > 1 ? ` The same goes for ${found.length - 1} more.` : "";
  return [
    `warning: Line ${first.line} has the number ${first.token}, which a task will read as ${Number(first.token)}. ` +
      `Put it in quotes to keep it exact.${others}`,
  ];
}

function totalRowNotes(payloads: string[]): string[] {
  const cells = Object.values(JSON.parse(payloads.at(-1) ?? "{}") as Record<string, string>);
  const label = cells.find((cell) => cell.trim() !== "") ?? "";
  if (!/^\s*((grand |sub)?totals?|sum):?\s*$/i.test(label)) return [];
  return [`warning: The last row starts with "${label}", and makes a run like any other.`];
}

/** An API's answer often wraps the list that the user means. */
function wrappedListNotes(payloads: string[]): string[] {
  const value: unknown = payloads.length === 1 ? JSON.parse(payloads[0] ?? "") : undefined;
  if (typeof value !== "object" || value === null || Array.isArray(value)) return [];
  const [longest] = Object.entries(value)
    .filter((entry): entry is [string, unknown[]] => Array.isArray(entry[1]) && entry[1].length > 0)
    .sort((a, b) => b[1].length - a[1].length);
  if (!longest) return [];
  const key = JSON.stringify(longest[0]);
  return [
    `hint: The file is one payload, so it makes one run. Its ${key} holds a list of ${longest[1].length}. ` +
      `For a run for each, send only the list, as jq '.${key}' prints it.`,
  ];
}

export async function parsePayloadFile(
  path: string,
  text: string,
  options: { format?: FileFormat; delimiter?: string } = {},
): Promise<PayloadFile> {
  const { format: given = "auto", delimiter } = options;
  const format = given === "auto" ? (delimiter ? "csv" : formatOf(path, text)) : given;
  if (format === "csv" || format === "tsv") {
    const { payloads, columns } = await parseTable(text, format, delimiter);
    // Nothing marks a header, so a file without one shows only here.
    return { payloads, notes: [`Columns: ${columns.join(", ")}`, ...totalRowNotes(payloads)] };
  }
  const payloads = parsePayloads(text, format);
  return {
    payloads,
    notes: [...roundingNotes(text), ...(given === "auto" ? wrappedListNotes(payloads) : [])],
  };
}
