import { arch, availableParallelism, cpus, loadavg, platform, totalmem } from "node:os";
import { bestOf, describeResult, formatFigure, formatRatio, type Result } from "./result.ts";

export interface SuiteReport {
  name: string;
  results: Result[];
  notes: string[];
  failures: string[];
}

function formatTable(heading: string[], body: string[][]): string {
  const rows = [heading, ...body];
  const widths = heading.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  return rows
    .toSpliced(
      1,
      0,
      widths.map((width) => "-".repeat(width)),
    )
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`)
    .join("\n");
}

/** The tables of docs/performance.md: work beside its best peer, and then work that has no peer. */
function tablesOf(results: readonly Result[]): string[] {
  const compared: string[][] = [];
  const alone: string[][] = [];
  for (const { work, unit, better, tideway, peers = {} } of results) {
    const row = [work, formatFigure(tideway, unit)];
    const best = bestOf(peers, better);
    if (!best) alone.push(row);
    else
      compared.push([
        ...row,
        `${best.name}: ${formatFigure(best.figure, unit)}`,
        formatRatio(tideway / best.figure),
      ]);
  }
  return [
    ...(compared.length > 0
      ? [formatTable(["Work", "Tideway", "Best peer", "Tideway ÷ peer"], compared)]
      : []),
    ...(alone.length > 0 ? [formatTable(["Work", "Tideway"], alone)] : []),
  ];
}

/** Call it before measuring, so that the load is that of other programs. */
export function describeMachine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const processor = `${availableParallelism()} × ${cpus()[0]?.model ?? "unknown processor"}`;
  const load = `load average ${loadavg()[0]?.toFixed(2)} at the start`;
  return `${processor}, ${memory}, ${platform()} ${arch()}, Node ${process.versions.node}, ${load}`;
}

/** Markdown: each suite's tables, ready for docs/performance.md, and then what the manual leaves out. */
export function formatReport(reports: readonly SuiteReport[], machine: string, quick: boolean): string {
  const remarks = reports.flatMap(({ results, notes }) => [
    ...results.filter(({ peers, targets }) => peers ?? targets).map(describeResult),
    ...notes,
  ]);
  return [
    ...reports.flatMap(({ name, results }) => [`## ${name}`, ...tablesOf(results)]),
    "## Every peer, and the targets",
    remarks.map((text) => `- ${text}`).join("\n"),
    `Machine: ${machine}. Clients and servers share it.`,
    ...(quick ? ["This was a quick run: its figures are not for quoting."] : []),
    ...reports.flatMap(({ failures }) => failures.map((failure) => `**Failed.** ${failure}`)),
  ].join("\n\n");
}
