type Cell = string | number | null | undefined;

/** Control characters other than tab and newline, with which a user's text could drive the terminal. */
const CONTROL = /[^\P{Cc}\t\n]/gu;

export function printable(text: string): string {
  return text.replace(CONTROL, "");
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}

/** Aligned columns, headed by the keys of the first row. */
export function formatTable(rows: Record<string, Cell>[]): string {
  const [first] = rows;
  if (!first) return "None.";
  const lines = [
    Object.keys(first).map((heading) => heading.toUpperCase()),
    ...rows.map((row) =>
      Object.values(row).map((cell) => printable(String(cell ?? "-")).replace(/\s/g, " ")),
    ),
  ];
  const widths = Object.keys(first).map((_, column) =>
    lines.reduce((width, line) => Math.max(width, line[column]?.length ?? 0), 0),
  );
  const align = (line: string[]): string =>
    line.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ");
  return lines.map((line) => align(line).trimEnd()).join("\n");
}
