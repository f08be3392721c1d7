const SECOND_MS = 1000;
const MINUTE_MS = 60 * SECOND_MS;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;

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
  if (ms < SECOND_MS) return `${ms}ms`;
  if (ms < MINUTE_MS) return `${(Math.floor(ms / 100) / 10).toFixed(1)}s`;
  const units = (large: number, largeName: string, small: number, smallName: string): string => {
    const rest = Math.floor((ms % large) / small);
    return `${Math.floor(ms / large)}${largeName}${rest === 0 ? "" : ` ${rest}${smallName}`}`;
  };
  if (ms < HOUR_MS) return units(MINUTE_MS, "m", SECOND_MS, "s");
  if (ms < DAY_MS) return units(HOUR_MS, "h", MINUTE_MS, "m");
  return units(DAY_MS, "d", HOUR_MS, "h");
}

export function formatRelative(atMs: number, nowMs: number): string {
  const distanceMs = Math.abs(nowMs - atMs);
  if (distanceMs < 5 * SECOND_MS) return "just now";
  const [unitMs, unit] =
    distanceMs < MINUTE_MS ? [SECOND_MS, "s"] : distanceMs < HOUR_MS ? [MINUTE_MS, "m"] : distanceMs < DAY_MS ? [HOUR_MS, "h"] : [DAY_MS, "d"];
  const distance = `${Math.floor(distanceMs / unitMs)}${unit}`;
  return atMs < nowMs ? `${distance} ago` : `in ${distance}`;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
