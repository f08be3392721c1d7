import { useRef } from "preact/hooks";

const HOLD_MS = 2000;

/**
 * Keeps a live list from shifting under someone who is reaching for a row. For a moment after each call
 * of `hold`, rows stay where they are and only their contents change.
 */
export function useSteadyRows<Row>(
  rows: Row[],
  keyOf: (row: Row) => string,
): { shown: Row[]; hold: () => void } {
  const heldUntilMs = useRef(0);
  const shown = useRef(rows);
  const fresh = new Map(rows.map((row) => [keyOf(row), row]));
  shown.current =
    performance.now() < heldUntilMs.current ? shown.current.map((row) => fresh.get(keyOf(row)) ?? row) : rows;
  return { shown: shown.current, hold: () => void (heldUntilMs.current = performance.now() + HOLD_MS) };
}
