import { DAY, HOUR, MINUTE, SECOND } from "../../shared/durations.ts";

const whole = new Intl.NumberFormat("en");
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } as const;
const day = { month: "short", day: "numeric" } as const;

/** Ways to write a moment, all in the reader's time zone. */
export const moments = {
  day: new Intl.DateTimeFormat("en", day),
  minute: new Intl.DateTimeFormat("en", clock),
  second: new Intl.DateTimeFormat("en", { ...day, ...clock, second: "2-digit" }),
  millisecond: new Intl.DateTimeFormat("en", { ...clock, second: "2-digit", fractionalSecondDigits: 3 }),
};

export function formatCount(count: number): string {
  return whole.format(count);
}

export function formatCompact(count: number): string {
  return compact.format(count);
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** Rounds down, so that 100% always means all of them. */
export function formatPercent(part: number, total: number): string {
  return `${total === 0 ? 0 : Math.floor((part * 1000) / total) / 10}%`;
}

/** At most two units: "840ms", "3.2s", "4m 5s", "2d 3h". */
export function formatDuration(durationMs: number): string {
  const ms = Math.max(0, Math.round(durationMs));
  if (ms < SECOND) return `${ms}ms`;
  if (ms < MINUTE) return `${(Math.floor(ms / 100) / 10).toFixed(1)}s`;
  const units = (large: number, largeName: string, small: number, smallName: string): string => {
    const rest = Math.floor((ms % large) / small);
    return `${Math.floor(ms / large)}${largeName}${rest === 0 ? "" : ` ${rest}${smallName}`}`;
  };
  if (ms < HOUR) return units(MINUTE, "m", SECOND, "s");
  if (ms < DAY) return units(HOUR, "h", MINUTE, "m");
  return units(DAY, "d", HOUR, "h");
}

export function formatRelative(atMs: number, nowMs: number): string {
  const distanceMs = Math.abs(nowMs - atMs);
  if (distanceMs < 5 * SECOND) return "just now";
  const [unitMs, unit] =
    distanceMs < MINUTE
      ? [SECOND, "s"]
      : distanceMs < HOUR
        ? [MINUTE, "m"]
        : distanceMs < DAY
          ? [HOUR, "h"]
          : [DAY, "d"];
  const units = distanceMs / unitMs;
  return atMs < nowMs ? `${Math.floor(units)}${unit} ago` : `in ${Math.round(units)}${unit}`;
}
