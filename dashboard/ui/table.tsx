import type { ComponentChildren, VNode } from "preact";
import { useRef } from "preact/hooks";
import { navigate } from "../lib/router.ts";
import { Button } from "./button.tsx";

const HOLD_MS = 2000;

/**
 * Keeps a live list from shifting under someone who is reaching for a row. For a moment after each call
 * of `hold`, rows stay where they are and only their contents change.
 */
function useSteadyRows<Row>(rows: Row[], keyOf: (row: Row) => string): { shown: Row[]; hold: () => void } {
  const heldUntilMs = useRef(0);
  const shown = useRef(rows);
  const fresh = new Map(rows.map((row) => [keyOf(row), row]));
  shown.current =
    performance.now() < heldUntilMs.current ? shown.current.map((row) => fresh.get(keyOf(row)) ?? row) : rows;
  return { shown: shown.current, hold: () => void (heldUntilMs.current = performance.now() + HOLD_MS) };
}

export interface Column<Row> {
  title: string;
  /** Shown in place of the title, for a column of controls. Such a column is never the row's link. */
  control?: ComponentChildren;
  cell: (row: Row) => ComponentChildren;
  /** In pixels. Columns without one share what is left. */
  width?: number;
  numeric?: boolean;
  /** The narrowest table that still shows this column. */
  from?: "medium" | "wide";
}

interface TableProps<Row> {
  label: string;
  columns: Column<Row>[];
  rows: Row[];
  keyOf: (row: Row) => string;
  /** Makes the first cell a link, and the whole row its target. */
  hrefOf?: (row: Row) => string;
}

function followRow(event: MouseEvent, href: string): void {
  const onControl = event.target instanceof Element && event.target.closest("a, button, dialog, label");
  if (onControl || getSelection()?.isCollapsed === false) return;
  if (event.metaKey || event.ctrlKey) open(href);
  else navigate(href);
}

export function Table<Row>({ label, columns, rows, keyOf, hrefOf }: TableProps<Row>): VNode {
  const { shown, hold } = useSteadyRows(rows, keyOf);
  const linkColumn = columns.findIndex(({ control }) => !control);
  return (
    <div class="table-frame" onPointerMove={hrefOf && hold} onFocusIn={hrefOf && hold}>
      <table class="table" aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ title, control, width, numeric, from }) => (
              <th
                key={title}
                scope="col"
                class={numeric ? "numeric" : undefined}
                data-from={from}
                style={{ width: width ? `${width}px` : "auto" }}
              >
                {control ?? title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {shown.map((row) => {
            const href = hrefOf?.(row);
            return (
              <tr
                key={keyOf(row)}
                class={href && "linked"}
                onClick={href ? (event) => followRow(event, href) : undefined}
              >
                {columns.map(({ title, cell, numeric, from }, index) => (
                  <td key={title} class={numeric ? "numeric" : undefined} data-from={from}>
                    {href && index === linkColumn ? (
                      <a class="row-link" href={href}>
                        {cell(row)}
                      </a>
                    ) : (
                      (cell(row) ?? <span class="faint">–</span>)
                    )}
                  </td>
                ))}
              </tr>
            );
          })}
        </tbody>
      </table>
    </div>
  );
}

interface PagerProps {
  summary: ComponentChildren;
  onPrevious: (() => void) | undefined;
  onNext: (() => void) | undefined;
}

export function Pager({ summary, onPrevious, onNext }: PagerProps): VNode {
  return (
    <footer class="panel-foot">
      {summary}
      {(onPrevious ?? onNext) && (
        <div class="row push">
          <Button small icon="left" label="Previous page" disabled={!onPrevious} onClick={onPrevious} />
          <Button small icon="right" label="Next page" disabled={!onNext} onClick={onNext} />
        </div>
      )}
    </footer>
  );
}
