/** One measured row: who its best peer is, whether it meets its targets, and how its figures are written. */

export type Better = "higher" | "lower";

/**
 * A bound on Tideway's figure divided by a peer's, or on the figure itself. `peer` is how the peer's name
 * starts, since its settings may follow. By default it is the best peer.
 */
type Target = { ratio: number; peer?: string } | { value: number };

export interface Result {
  work: string;
  unit: string;
  /** Also decides whether a target is a floor or a ceiling. */
  better: Better;
  tideway: number;
  peers?: Record<string, number>;
  targets?: Target[];
}

export function bestOf(
  figures: Record<string, number>,
  better: Better,
): { name: string; figure: number } | undefined {
  const ascending = Object.entries(figures)
    .map(([name, figure]) => ({ name, figure }))
    .sort((a, b) => a.figure - b.figure);
  return ascending.at(better === "higher" ? -1 : 0);
}

export function formatNumber(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

export function formatFigure(value: number, unit: string): string {
  return `${formatNumber(value)}${["×", "%", ""].includes(unit) ? "" : " "}${unit}`;
}

export function formatRatio(ratio: number): string {
  return `${ratio.toLocaleString("en-US", { maximumSignificantDigits: 2 })}×`;
}

function judge({ better, tideway, peers = {}, unit }: Result, target: Target): string {
  const sign = better === "higher" ? "≥" : "≤";
  const verdict = (bound: number): string =>
    (better === "higher" ? tideway >= bound : tideway <= bound) ? "met" : "**missed**";
  if ("value" in target)
    return `Target ${sign} ${formatFigure(target.value, unit)}: ${verdict(target.value)}.`;
  const named = Object.entries(peers).filter(([name]) => name.startsWith(target.peer ?? ""));
  const base = bestOf(Object.fromEntries(named), better);
  const outcome = base ? verdict(target.ratio * base.figure) : "no such peer";
  return `Target ${sign} ${target.ratio}× ${target.peer ?? "the best peer"}: ${outcome}.`;
}

/** One line with every peer and every target. */
export function describeResult(result: Result): string {
  const { work, unit, tideway, peers = {}, targets = [] } = result;
  const compared = Object.entries(peers).map(
    ([name, figure]) => `${name} ${formatNumber(figure)} (${formatRatio(tideway / figure)})`,
  );
  const figures = [formatFigure(tideway, unit), ...compared].join("; ");
  return [`${work}: ${figures}.`, ...targets.map((target) => judge(result, target))].join(" ");
}
