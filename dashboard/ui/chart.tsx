import type { RefObject, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { DAY } from "../../shared/durations.ts";
import { formatCompact, formatCount, moments } from "../lib/format.ts";
import { axisTicks, timeTicks } from "../lib/scale.ts";
import { Legend } from "./progress.tsx";
import type { Tone } from "./status.tsx";

/** Pixels around the plot, for the axes. */
const MARGIN = { left: 42, top: 12, bottom: 24 };
const PIXELS_PER_TIME_LABEL = 90;

interface Series {
  label: string;
  tone: Tone;
  /** One value a bucket. */
  values: number[];
}

interface ChartProps {
  title: string;
  note: string;
  /** Bars are stacked; a level is a line with the area under it. */
  shape: "bars" | "level";
  series: Series[];
  fromMs: number;
  bucketMs: number;
  height: number;
  /** Shown over the axes when every value is zero. */
  blank: string;
}

interface Scale {
  x: (bucket: number) => number;
  y: (value: number) => number;
}

function useWidth(element: RefObject<HTMLElement | null>): number {
  const [width, setWidth] = useState(0);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(entry?.contentRect.width ?? 0));
    if (element.current) observer.observe(element.current);
    return () => observer.disconnect();
  }, [element]);
  return width;
}

function stackedAt(series: Series[], bucket: number): number {
  return series.reduce((sum, { values }) => sum + (values[bucket] ?? 0), 0);
}

function Bars({ series, x, y }: Scale & { series: Series[] }): VNode {
  const slot = x(1) - x(0);
  const gap = Math.max(1, slot * 0.26);
  const bars = series.map(({ label, tone, values }, layer) => (
    <g key={label} data-tone={tone}>
      {values.map((value, bucket) => {
        if (value === 0) return null;
        const base = y(stackedAt(series.slice(0, layer), bucket));
        // A bar has a least height, so that one run among thousands still shows.
        const height = Math.max(2, y(0) - y(value));
        return (
          <rect
            key={bucket}
            class="chart-bar"
            x={x(bucket) + gap / 2}
            y={base - height}
            width={Math.max(1, slot - gap)}
            height={height}
            rx={1.5}
          />
        );
      })}
    </g>
  ));
  return <>{bars}</>;
}

function Level({ series, x, y }: Scale & { series: Series[] }): VNode {
  const levels = series.map(({ label, tone, values }) => {
    const line = values.map((value, bucket) => `${x(bucket + 0.5)},${y(value)}`).join(" ");
    return (
      <g key={label} data-tone={tone}>
        <polygon class="chart-area" points={`${x(0.5)},${y(0)} ${line} ${x(values.length - 0.5)},${y(0)}`} />
        <polyline class="chart-line" points={line} />
      </g>
    );
  });
  return <>{levels}</>;
}

function Tip({
  series,
  bucket,
  atMs,
  left,
  flipped,
}: {
  series: Series[];
  bucket: number;
  atMs: number;
  left: number;
  flipped: boolean;
}): VNode {
  return (
    <div class="chart-tip" style={{ left: `${left}px`, translate: flipped ? "calc(-100% - 14px)" : "14px" }}>
      <span class="faint">{moments.second.format(atMs)}</span>
      {series.map(({ label, tone, values }) => (
        <span key={label} class="row" data-tone={tone}>
          <span class="swatch" />
          {label}
          <span class="strong push">{formatCount(values[bucket] ?? 0)}</span>
        </span>
      ))}
    </div>
  );
}

/** Counts over time. The pointer or the arrow keys pick a bucket to read. */
export function Chart({ title, note, shape, series, fromMs, bucketMs, height, blank }: ChartProps): VNode {
  const frame = useRef<HTMLDivElement>(null);
  const width = useWidth(frame);
  const [picked, setPicked] = useState<number>();

  const buckets = series[0]?.values.length ?? 0;
  const peak = Math.max(...Array.from({ length: buckets }, (_, bucket) => stackedAt(series, bucket)));
  const levels = axisTicks(peak);
  const plotWidth = width - MARGIN.left;
  const floor = height - MARGIN.bottom;
  const x = (bucket: number): number => MARGIN.left + (plotWidth * bucket) / buckets;
  const y = (value: number): number => floor - ((floor - MARGIN.top) * value) / Math.max(...levels);
  const times = timeTicks(fromMs, fromMs + (buckets - 1) * bucketMs, plotWidth / PIXELS_PER_TIME_LABEL);
  const timeFormat = times.stepMs >= DAY ? moments.day : moments.minute;
  const pick = (bucket: number): void => setPicked(Math.max(0, Math.min(buckets - 1, Math.floor(bucket))));
  const Marks = shape === "bars" ? Bars : Level;
  const read = picked ?? buckets - 1;

  return (
    <section class="panel" aria-label={title}>
      <header class="chart-head">
        <h2>{title}</h2>
        <span class="panel-note">{note}</span>
        <div class="push">{series.length > 1 && <Legend entries={series} />}</div>
      </header>
      <div
        ref={frame}
        class="chart"
        style={{ height: `${height}px` }}
        role="slider"
        tabIndex={0}
        aria-label={`${title}, peak ${formatCount(peak)}`}
        aria-valuemin={0}
        aria-valuemax={buckets - 1}
        aria-valuenow={read}
        aria-valuetext={`${moments.second.format(fromMs + read * bucketMs)}: ${formatCount(stackedAt(series, read))}`}
        onPointerMove={(event) =>
          pick(
            ((event.clientX - event.currentTarget.getBoundingClientRect().left - MARGIN.left) / plotWidth) *
              buckets,
          )
        }
        onPointerLeave={() => setPicked(undefined)}
        onBlur={() => setPicked(undefined)}
        onKeyDown={(event) => {
          if (event.key === "ArrowLeft") pick((picked ?? buckets) - 1);
          if (event.key === "ArrowRight") pick(read + 1);
        }}
      >
        {plotWidth > 0 && (
          <svg width={width} height={height} aria-hidden="true">
            {levels.map((level) => (
              <g key={level}>
                <line class="chart-grid" x1={MARGIN.left} x2={width} y1={y(level)} y2={y(level)} />
                <text x={MARGIN.left - 8} y={y(level) + 4} text-anchor="end">
                  {formatCompact(level)}
                </text>
              </g>
            ))}
            {times.ticks.map((atMs) => (
              <text key={atMs} x={x((atMs - fromMs) / bucketMs)} y={height - 5} text-anchor="middle">
                {timeFormat.format(atMs)}
              </text>
            ))}
            {picked !== undefined && (
              <rect
                class="chart-cursor"
                x={x(picked)}
                y={MARGIN.top}
                width={x(1) - x(0)}
                height={floor - MARGIN.top}
              />
            )}
            {peak > 0 && <Marks series={series} x={x} y={y} />}
          </svg>
        )}
        {peak === 0 && (
          <p class="chart-blank">
            <span>{blank}</span>
          </p>
        )}
        {picked !== undefined && (
          <Tip
            series={series}
            bucket={picked}
            atMs={fromMs + picked * bucketMs}
            left={x(picked + 0.5)}
            flipped={x(picked) > width / 2}
          />
        )}
      </div>
    </section>
  );
}
