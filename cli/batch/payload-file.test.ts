import { expect, it } from "vitest";
import { parsePayloadFile } from "./payload-file.ts";

const rowsIn = async (path: string, text: string, options = {}) =>
  (await parsePayloadFile(path, text, options)).payloads.map((payload) => JSON.parse(payload));
const notesOn = async (text: string) => (await parsePayloadFile("a.json", text)).notes.join("\n");

it.for([
  ["a.csv", 'zip,note\n007,"a, ""b""\nc"\n'],
  ["a.CSV", '"zip";"note"\r\n;\r\n007;"a, ""b""\nc"'],
  ["a.csv", 'sep=;\r\nzip;note\r\n007;"a, ""b""\nc"\r\n'],
  ["a.csv", '\r zip , note,,\r007,"a, ""b""\nc",,\r,,,\r'],
  ["a.csv", 'zip, note\n007, "a, ""b""\nc"\n'],
  ["a.tsv", 'zip\tnote\n007\t"a, ""b""\nc"\n'],
  ["a.txt", 'zip\tnote\n007\t"a, ""b""\nc"\n'],
  ["-", 'zip|note\n007|"a, ""b""\nc"\n'],
] as const)("reads a table: %j", async ([path, text]) => {
  expect(await rowsIn(path, text)).toEqual([{ zip: "007", note: 'a, "b"\nc' }]);
});

it("reads one quoted column as a table by its name, and otherwise as JSON lines", async () => {
  const text = '"to"\n"a, b"\n"c"\n';
  expect(await rowsIn("a.csv", text)).toEqual([{ to: "a, b" }, { to: "c" }]);
  expect(await rowsIn("-", text, { format: "csv" })).toHaveLength(2);
  expect(await rowsIn("-", text)).toEqual(["to", "a, b", "c"]);
});

it.for([
  ["a,a\n1,2", /names "a" twice/],
  ["a,b\n1,2\n1,2,3", /Line 3 has a value in column 3/],
  ["a,b\n1", /Line 2 has 1 of the header's 2/],
  ["Title,\na,b\n1,2", /Line 2 has a value in column 2/],
  ["Title\na;b\n1;2", /Remove any title/],
  ["a,b\n1,2\na,b", /Line 3 repeats the header/],
  ['a,b\n1,"2\n', /quote is out of place or never closed/],
  ["a,b;c\n1,2;3", /--delimiter/],
] as const)("refuses %j", async ([text, message]) => {
  await expect(rowsIn("a.csv", text)).rejects.toThrow(message);
});

it("warns of numbers that would be rounded, and of no others", async () => {
  expect(await notesOn('{}\n{"id":1234567890123456789}\n[1e999]')).toMatch(
    /Line 2 has the number 1234567890123456789.*1234567890123456800.*1 more/,
  );
  expect(
    await notesOn('["1234567890123456789", 9007199254740991, 1.50, 1e21, 0.10000000000000001, -0]'),
  ).toBe("");
});

it("warns of a row of totals", async () => {
  expect((await parsePayloadFile("a.csv", "a,n\nx,1\nTotal,1")).notes).toEqual([
    "Columns: a, n",
    expect.stringContaining('last row starts with "Total"'),
  ]);
});

it("says when a lone payload holds a list", async () => {
  expect(await notesOn('{"data":[{},{}]}')).toMatch(/one run.*"data" holds a list of 2/);
  expect(await notesOn('{"data":[1]}\n{"data":[2]}')).toBe("");
});
