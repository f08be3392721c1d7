import { arch, availableParallelism, cpus, loadavg, platform, totalmem } from "node:os";

/** A bound on Tideway's figure divided by a peer's (by default the best), or on the figure itself. */
export type Target = { ratio: number; peer?: string } | { value: number };

export interface Result {
  work: string;
  unit: string;
  /** Also decides whether a target is a floor or a ceiling. */
  better: "higher" | "lower";
  tideway: number;
  peers?: Record<string, number>;
  target?: Target;
}

export interface SuiteReport {
  name: string;
  results: Result[];
  notes: string[];
  failures: string[];
}

function formatNumber(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

function judge({ better, tideway, peers = {}, target, unit }: Result): [target: string, verdict: string] {
  if (!target) return ["", ""];
  const sign = better === "higher" ? "≥" : "≤";
  const verdict = (figure: number, bound: number): string =>
    (better === "higher" ? figure >= bound : figure <= bound) ? "met" : "**missed**";
  if ("value" in target)
    return [`${sign} ${formatNumber(target.value)} ${unit}`, verdict(tideway, target.value)];
  const best = (better === "higher" ? Math.max : Math.min)(...Object.values(peers));
  const base = target.peer === undefined ? best : (peers[target.peer] ?? Number.NaN);
  const text = `${sign} ${target.ratio}× ${target.peer ?? "the best peer"}`;
  return [text, Number.isFinite(base) ? verdict(tideway / base, target.ratio) : "no peer"];
}

export function rowOf(result: Result): string[] {
  const { work, unit, tideway, peers = {} } = result;
  const compared = Object.entries(peers).map(
    ([name, figure]) => `${name} ${formatNumber(figure)} (${formatNumber(tideway / figure)}×)`,
  );
  return [work, `${formatNumber(tideway)} ${unit}`, compared.join("; "), ...judge(result)];
}

function formatTable(results: readonly Result[]): string {
  const heading = ["Work", "Tideway", "Peers (Tideway ÷ peer)", "Target", "Result"];
  const rows = [heading, heading.map(() => "---"), ...results.map(rowOf)];
  const widths = heading.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  return rows
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`)
    .join("\n");
}

/** Call it before measuring, so that the load is that of other programs. */
export function describeMachine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const processor = `${availableParallelism()} × ${cpus()[0]?.model ?? "unknown processor"}`;
  const load = `load average ${loadavg()[0]?.toFixed(2)} at the start`;
  return `${processor}, ${memory}, ${platform()} ${arch()}, Node ${process.versions.node}, ${load}`;
}

/** Markdown, ready for docs/performance.md. */
export function formatReport(reports: readonly SuiteReport[], machine: string, quick: boolean): string {
  const sections = reports.map(({ name, results, notes, failures }) => {
    const remarks = [...notes, ...failures.map((failure) => `**Failed.** ${failure}`)];
    return `## ${name}\n\n${formatTable(results)}\n\n${remarks.map((text) => `- ${text}\n`).join("")}`;
  });
  const caveat = quick ? "\nThis was a quick run: its figures are not for quoting." : "";
  return `\n${sections.join("\n")}\nMachine: ${machine}. Clients and servers share it.${caveat}`;
}
