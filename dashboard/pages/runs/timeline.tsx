import type { VNode } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import { attemptCountOf, type Run } from "../../../shared/run.ts";
import type { Trace, TraceSpan } from "../../../shared/trace.ts";
import { formatCount, formatDuration, plural } from "../../lib/format.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { useStream } from "../../lib/use-stream.ts";
import { type Item, logItems, type Row, rowsOf } from "../../lib/waterfall.ts";
import { Button } from "../../ui/button.tsx";
import { Json } from "../../ui/json.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Pending } from "../../ui/states.tsx";
import type { Tone } from "../../ui/status.tsx";
import { LINE_CHARACTERS } from "../../ui/stream-viewer.tsx";
import { useNow } from "../../ui/time.tsx";
import { SpanDetail } from "./span-detail.tsx";

const ROW_PIXELS = 26;
const ROWS_IN_VIEW = 18;
const SPARE_ROWS = 10;
const DEEPEST_INDENT = 8;
const TICKS = [0, 0.25, 0.5, 0.75, 1];
const TONES: Record<TraceSpan["kind"], Tone> = {
  run: "success",
  attempt: "success",
  step: "success",
  queue: "neutral",
  wait: "violet",
  span: "accent",
};

interface Axis {
  from: number;
  to: number;
  now: number;
}

/** The official runtime sends a run's last spans just after its result. */
function refreshMs({ spans }: Trace): number | null {
  if (spans.some(({ to }) => to === undefined)) return 1000;
  return Date.now() - (spans[0]?.to ?? 0) < 10_000 ? 2000 : null;
}

function toneOf(item: Item): Tone {
  if (item.kind === "log")
    return item.line.level === "error" ? "danger" : item.line.level === "warn" ? "warning" : "neutral";
  if (item.error !== undefined) return "danger";
  if (item.isCut) return "warning";
  return item.to === undefined && item.kind !== "wait" && item.kind !== "queue" ? "active" : TONES[item.kind];
}

function noteOf(item: Item): string | undefined {
  if (item.kind === "log") return undefined;
  const { error, ai } = item;
  if (error !== undefined || !ai) return error?.slice(0, LINE_CHARACTERS);
  const first = ai.msToFirstChunk === undefined ? "" : `, first chunk ${formatDuration(ai.msToFirstChunk)}`;
  return `${formatCount(ai.inputTokens + ai.outputTokens)} tokens${first}`;
}

interface RowProps extends Row {
  axis: Axis;
  isFolded: boolean;
  isChosen: boolean;
  onFold: () => void;
  onChoose: () => void;
}

function WaterfallRow({
  item,
  depth,
  hasChildren,
  axis,
  isFolded,
  isChosen,
  onFold,
  onChoose,
}: RowProps): VNode {
  const to = item.kind === "log" ? item.from : (item.to ?? axis.now);
  const share = (at: number): number =>
    Math.min(100, Math.max(0, (100 * (at - axis.from)) / Math.max(1, axis.to - axis.from)));
  const name = item.name.slice(0, LINE_CHARACTERS);
  return (
    <li
      class="waterfall-row"
      data-tone={toneOf(item)}
      data-kind={item.kind}
      aria-level={depth + 1}
      style={{ "--depth": Math.min(depth, DEEPEST_INDENT) }}
    >
      {hasChildren && (
        <button
          type="button"
          class="waterfall-fold"
          aria-label={`Inside ${name}`}
          aria-expanded={!isFolded}
          onClick={onFold}
        />
      )}
      <button type="button" class="waterfall-line" aria-pressed={isChosen} onClick={onChoose}>
        <span class="waterfall-name truncate" title={name}>
          {name} <span class="faint">{noteOf(item)}</span>
        </span>
        <span class="waterfall-track">
          {to >= axis.from && item.from <= axis.to && (
            <span style={{ left: `${share(item.from)}%`, width: `${share(to) - share(item.from)}%` }} />
          )}
        </span>
        <span class="waterfall-length">
          {item.kind !== "log" && formatDuration(Math.max(0, to - item.from))}
        </span>
      </button>
    </li>
  );
}

/** Only the rows in view are in the document. */
function Waterfall({ run, spans }: { run: Run; spans: TraceSpan[] }): VNode {
  const log = useStream(useScope().route(path`/api/v1/runs/${run.id}/logs`));
  const [search, setSearch] = useState("");
  const [showsLogs, setShowsLogs] = useState(true);
  const [folded, setFolded] = useState(new Set<string>());
  const [chosenId, setChosenId] = useState<string>();
  const [zoomId, setZoomId] = useState<string>();
  const [top, setTop] = useState(0);
  const items = useMemo<Item[]>(
    () => [...spans, ...(showsLogs ? logItems(log.buffer.chunks, spans, run.id) : [])],
    [spans, log, showsLogs],
  );
  const rows = useMemo(() => rowsOf(items, folded, search), [items, folded, search]);
  const latest = spans.reduce((last, { from, to = from }) => Math.max(last, to), 0);
  const now = Math.max(useNow(), latest);
  const zoomed = spans.find(({ id }) => id === zoomId);
  const isOpen = spans.some(({ to }) => to === undefined);
  const axis = zoomed
    ? { from: zoomed.from, to: zoomed.to ?? now, now }
    : { from: run.createdAt, to: isOpen ? now : latest, now };
  const chosen = chosenId === undefined ? undefined : items.find(({ id }) => id === chosenId);
  const first = Math.max(0, Math.min(Math.floor(top / ROW_PIXELS), rows.length - ROWS_IN_VIEW) - SPARE_ROWS);
  const fold = (id: string): void => {
    const next = new Set(folded);
    if (!next.delete(id)) next.add(id);
    setFolded(next);
  };
  return (
    <>
      <div class="waterfall-tools">
        <input
          type="search"
          class="input"
          aria-label="Find a span"
          placeholder="Find a span"
          value={search}
          onInput={(event) => setSearch(event.currentTarget.value)}
        />
        <Button small onClick={() => setShowsLogs(!showsLogs)}>
          {showsLogs ? "Hide logs" : "Show logs"}
        </Button>
        {chosen && chosen.kind !== "log" && chosen !== zoomed && (
          <Button small onClick={() => setZoomId(chosen.id)}>
            Zoom to span
          </Button>
        )}
        {zoomed && (
          <Button small onClick={() => setZoomId(undefined)}>
            Whole run
          </Button>
        )}
      </div>
      <div
        class="waterfall"
        style={{ maxHeight: `${(ROWS_IN_VIEW + 1) * ROW_PIXELS}px` }}
        onScroll={(event) => setTop(event.currentTarget.scrollTop)}
      >
        <div class="waterfall-axis" aria-hidden="true">
          <div>
            {TICKS.map((tick) => (
              <span key={tick} style={{ left: `${100 * tick}%`, translate: `${-100 * tick}%` }}>
                {formatDuration(tick * (axis.to - axis.from))}
              </span>
            ))}
          </div>
        </div>
        <ol
          aria-label="Spans"
          style={{ height: `${rows.length * ROW_PIXELS}px`, paddingTop: `${first * ROW_PIXELS}px` }}
        >
          {rows.slice(first, first + ROWS_IN_VIEW + 2 * SPARE_ROWS).map((row) => {
            const { id } = row.item;
            return (
              <WaterfallRow
                key={id}
                {...row}
                axis={axis}
                isFolded={folded.has(id)}
                isChosen={id === chosenId}
                onFold={() => fold(id)}
                onChoose={() => setChosenId(id === chosenId ? undefined : id)}
              />
            );
          })}
        </ol>
        {rows.length === 0 && <p class="panel-blank">Nothing has that name.</p>}
      </div>
      {chosen && (
        <div class="waterfall-detail">
          {chosen.kind === "log" ? <Json value={chosen.line} /> : <SpanDetail runId={run.id} span={chosen} />}
        </div>
      )}
    </>
  );
}

export function Timeline({ run }: { run: Run }): VNode {
  const query = useQuery<Trace>(useScope().route(path`/api/v1/runs/${run.id}/spans`), refreshMs);
  useEffect(query.refresh, [run.status]);
  const kept = run.attempts?.length ?? 0;
  const count = attemptCountOf(run);
  const notes = [
    count > 0 && plural(count, "attempt") + (kept < count ? `, the last ${kept} shown` : ""),
    query.data?.isTruncated && "too large to show whole",
  ];
  return (
    <Panel title="Timeline" note={notes.filter(Boolean).join(", ")}>
      {query.data ? <Waterfall run={run} spans={query.data.spans} /> : <Pending query={query} />}
    </Panel>
  );
}
