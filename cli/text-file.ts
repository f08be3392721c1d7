import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { errorCode } from "./failure.ts";

const LINE_BREAK = /\r\n|\n|\r/;
const REPLACEMENT_CHARACTER = "\uFFFD";
/** Those of .xlsx and .ods, which are ZIP files, and of .xls. */
const WORKBOOK_STARTS = ["504b0304", "d0cf11e0"];

/** Reads a text file, or standard input for `-`. Bytes that are not text are an error. */
export async function readTextFile(path: string, encoding?: string): Promise<string> {
  const bytes = path === "-" ? await buffer(process.stdin) : await readFile(path).catch(explainReadFailure);
  if (WORKBOOK_STARTS.includes(bytes.toString("hex", 0, 4))) {
    throw new Error("It is a workbook or an archive, not text. Save the sheet as CSV.");
  }
  return decodeText(bytes, encoding);
}

function explainReadFailure(error: unknown): never {
  const code = errorCode(error);
  if (code === "ENOENT") throw new Error("No such file");
  throw code === "EISDIR" ? new Error("It is a folder, not a file") : error;
}

/** A byte-order mark wins over `declared`; with neither, the text must be Unicode. */
export function decodeText(bytes: Uint8Array, declared?: string): string {
  const encoding = markedEncoding(bytes) ?? declared ?? unmarkedEncoding(bytes);
  const strict = strictDecoder(encoding);
  try {
    // In one call, Node 20 reads windows-1252 as Latin-1, which turns € and curly quotes into control codes.
    return strict.decode(bytes, { stream: true }) + strict.decode();
  } catch {
    const lines = splitLines(new TextDecoder(encoding).decode(bytes));
    const line = lines.findIndex((text) => text.includes(REPLACEMENT_CHARACTER)) + 1;
    throw new Error(
      `Line ${line} is not valid ${strict.encoding.toUpperCase()}. ` +
        "Save the file as UTF-8, or name its encoding, as in --encoding windows-1252.",
    );
  }
}

export function splitLines(text: string): string[] {
  return text.split(LINE_BREAK);
}

function strictDecoder(encoding: string): InstanceType<typeof TextDecoder> {
  try {
    return new TextDecoder(encoding, { fatal: true });
  } catch {
    throw new Error(`The encoding ${encoding} is not supported. Save the file as UTF-8.`);
  }
}

function markedEncoding([a, b, c, d]: Uint8Array): string | undefined {
  if (a === 0xef && b === 0xbb && c === 0xbf) return "utf-8";
  if (a === 0xff && b === 0xfe) return c === 0 && d === 0 ? "utf-32le" : "utf-16le";
  if (a === 0xfe && b === 0xff) return "utf-16be";
  if (a === 0 && b === 0 && c === 0xfe && d === 0xff) return "utf-32be";
  return undefined;
}

/** These files start with an ASCII character as a rule, so a zero byte beside it shows that the file is UTF-16. */
function unmarkedEncoding([a, b]: Uint8Array): string {
  if (a === 0) return "utf-16be";
  return b === 0 ? "utf-16le" : "utf-8";
}
