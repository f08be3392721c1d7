/** CSV and TSV as spreadsheets export them. Where a table could be read two ways, this stops and says so. */
import { Readable } from "node:stream";
import { CsvError, type Info, parse } from "csv-parse";
import { MAX_BATCH_ITEMS } from "../../shared/limits.ts";
import { splitLines } from "../text-file.ts";

export const DELIMITERS = [",", ";", "\t", "|"];
/** Excel's way to name the delimiter, on the first line. */
const DELIMITER_LINE = /^"?sep=(.)"?(?=[\r\n])/i;
const SAMPLE_ROWS = 20;
const SLICE_BYTES = 64 * 1024;

interface Row {
  cells: string[];
  /** Where it ends, since a cell may span lines. */
  line: number;
}

function* slicesOf(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) yield bytes.subarray(at, at + SLICE_BYTES);
}

/** In a table typed as `name, email`, the space belongs to the delimiter. The header shows that. */
function isSpaced(bytes: Buffer, delimiter: string): boolean {
  const [header = ""] = splitLines(bytes.toString("utf8", 0, SLICE_BYTES).trimStart());
  const [, ...later] = header.split(delimiter);
  return delimiter !== "\t" && later.length > 0 && later.every((name) => name.startsWith(" "));
}

/** Leaves out rows whose cells are all empty. */
async function* rowsOf(bytes: Buffer, delimiter: string, isSample = false): AsyncGenerator<Row> {
  const parser = parse({
    delimiter,
    record_delimiter: ["\r\n", "\n", "\r"],
    ltrim: isSpaced(bytes, delimiter),
    info: true,
    relax_column_count: true,
    // Some programs write TSV with no quoting, so a quote in it may be text.
    relax_quotes: isSample || delimiter === "\t",
  });
  const records: AsyncIterable<{ record: string[]; info: Info }> = Readable.from(slicesOf(bytes)).pipe(
    parser,
  );
  try {
    for await (const { record, info } of records) {
      if (record.some((cell) => cell.trim() !== "")) yield { cells: record, line: info.lines };
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    if (isSample) return;
    throw new Error(
      `A quote is out of place or never closed, at or before line ${String(error.lines)}. ` +
        'Put the whole cell in quotes, and write "" for a quote inside it.',
    );
  }
}

async function sampleWidths(bytes: Buffer, delimiter: string): Promise<number[]> {
  const widths: number[] = [];
  for await (const { cells } of rowsOf(bytes, delimiter, true)) {
    if (widths.push(cells.length) === SAMPLE_ROWS) break;
  }
  return widths;
}

async function findDelimiter(bytes: Buffer, usual: string): Promise<string> {
  const samples = await Promise.all(
    DELIMITERS.map(async (delimiter) => {
      const [header = 0, ...rows] = await sampleWidths(bytes, delimiter);
      return { delimiter, header, rows };
    }),
  );
  const splitting = samples.filter(({ header }) => header > 1);
  const even = splitting.filter(({ header, rows }) => rows.every((width) => width === header));
  const [widest, next] = (even.length > 0 ? even : splitting).sort((a, b) => b.header - a.header);
  if (widest && even.length > 1 && widest.header === next?.header) {
    if (usual === "\t" && even.some(({ delimiter }) => delimiter === usual)) return usual;
    const both = [widest, next].map(({ delimiter }) => JSON.stringify(delimiter)).join(" or ");
    throw new Error(`Its cells could be separated by ${both}. Say which with --delimiter.`);
  }
  if (widest) return widest.delimiter;
  const hasTitle = ({ rows }: { rows: number[] }): boolean =>
    rows.length > 1 && rows.filter((width) => width > 1).length > rows.length / 2;
  if (samples.some(hasTitle)) {
    throw new Error(
      "The first row has one cell and later rows have several. Remove any title above the header, " +
        "or, if there is one column, pass a --delimiter that is not in it.",
    );
  }
  return usual;
}

function columnsOf({ cells, line }: Row): string[] {
  const columns = cells.map((cell) => cell.trim());
  const repeated = columns.find((name, index) => name !== "" && columns.indexOf(name) !== index);
  if (repeated === undefined) return columns;
  throw new Error(`The header, on line ${line}, names ${JSON.stringify(repeated)} twice. Rename one column.`);
}

function payloadOf({ cells, line }: Row, columns: string[]): string {
  const unnamed = cells.findIndex((cell, index) => !columns[index] && cell.trim() !== "");
  if (unnamed !== -1) {
    throw new Error(
      `Line ${line} has a value in column ${unnamed + 1}, which the header does not name. ` +
        "The first row must name every column, and a cell that holds the delimiter needs quotes.",
    );
  }
  if (columns.slice(cells.length).some(Boolean)) {
    throw new Error(`Line ${line} has ${cells.length} of the header's ${columns.length} cells.`);
  }
  if (columns.length > 1 && columns.every((name, index) => name === (cells[index] ?? "").trim())) {
    throw new Error(`Line ${line} repeats the header. Remove it.`);
  }
  const entries = columns.flatMap((name, index) => (name ? [[name, cells[index]]] : []));
  return JSON.stringify(Object.fromEntries(entries));
}

/** The JSON text of each row, as an object keyed by the header. Cells stay text. */
export async function parseTable(
  text: string,
  format: "csv" | "tsv",
  givenDelimiter?: string,
): Promise<{ payloads: string[]; columns: string[] }> {
  const bytes = Buffer.from(text.replace(DELIMITER_LINE, ""));
  const delimiter =
    givenDelimiter ??
    DELIMITER_LINE.exec(text)?.[1] ??
    (await findDelimiter(bytes, format === "tsv" ? "\t" : ","));
  const payloads: string[] = [];
  let columns: string[] | undefined;
  for await (const row of rowsOf(bytes, delimiter)) {
    if (!columns) columns = columnsOf(row);
    else if (payloads.push(payloadOf(row, columns)) > MAX_BATCH_ITEMS) {
      throw new Error(`A batch holds at most ${MAX_BATCH_ITEMS} items. Split the file.`);
    }
  }
  return { payloads, columns: (columns ?? []).filter(Boolean) };
}
