import { Cron } from "croner";
import { HOUR, MINUTE } from "../../../shared/durations.ts";
import { Failure } from "../../../shared/failure.ts";
import { MAX_SCHEDULE_WINDOW_MS } from "../../../shared/limits.ts";

/** When a schedule fires. */
export type Timing = {
  cron: string;
  timezone: string;
  /** Spreads starts after the cron time: minutes ("30m"), hours ("2h") or a share of the interval ("50%"). */
  window?: string;
};

/** One firing: its time by the cron pattern, and the time at which its run starts. */
export type Tick = { nominalAt: number; effectiveAt: number };

/** Throws a 422 that names the fault unless `timing` will fire at least once after `now`. */
export function checkTiming(timing: Timing, now: number): void {
  try {
    Intl.DateTimeFormat("en", { timeZone: timing.timezone });
  } catch {
    throw new Failure(
      422,
      `Unknown time zone "${timing.timezone}". Use an IANA name such as "Europe/Paris".`,
    );
  }
  windowMs(timing.window, 0);
  let next: number[];
  try {
    next = cronTimesAfter(timing, now, 1);
  } catch (error) {
    const reason = error instanceof Error ? error.message : String(error);
    throw new Failure(422, `Invalid cron pattern "${timing.cron}": ${reason}`);
  }
  if (next.length === 0) throw new Failure(422, `The cron pattern "${timing.cron}" never fires.`);
}

export function cronTimesAfter(timing: Timing, after: number, count: number): number[] {
  return parse(timing)
    .nextRuns(count, new Date(after))
    .map((date) => date.getTime());
}

/** The first tick whose cron time is later than `after`. `seed` fixes its place in the window. */
export function nextTick(timing: Timing, after: number, seed: string): Tick | undefined {
  const [nominalAt, followingAt] = cronTimesAfter(timing, after, 2);
  if (nominalAt === undefined) return undefined;
  const spreadMs = windowMs(timing.window, (followingAt ?? nominalAt) - nominalAt);
  return { nominalAt, effectiveAt: nominalAt + Math.floor(spreadMs * stableFraction(seed)) };
}

export function describeCron(timing: Timing): string {
  return parse(timing).describe() ?? timing.cron;
}

function parse({ cron, timezone }: Timing): Cron {
  // Croner reads text with a colon as a date on which to fire once.
  if (cron.includes(":")) throw new Error("a date is not a pattern");
  return new Cron(cron, { timezone, mode: "5-or-6-parts", sloppyRanges: true });
}

/** The window's length, never reaching past the next cron time. */
function windowMs(window: string | undefined, intervalMs: number): number {
  if (window === undefined) return 0;
  const [, digits, unit] = /^(\d{1,4})([mh%])$/.exec(window) ?? [];
  const amount = Number(digits);
  if (unit === "%" && amount <= 100) return (intervalMs * amount) / 100;
  const lengthMs = amount * (unit === "h" ? HOUR : MINUTE);
  if (unit !== "%" && lengthMs <= MAX_SCHEDULE_WINDOW_MS) return Math.min(lengthMs, intervalMs);
  throw new Failure(
    422,
    `Invalid window "${window}". Use minutes or hours up to a day ("30m", "2h"), or a percentage ("50%").`,
  );
}

/** A number in [0, 1) that depends only on `seed` (FNV-1a). */
function stableFraction(seed: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < seed.length; index++) {
    hash = Math.imul(hash ^ seed.charCodeAt(index), 0x01000193);
  }
  return (hash >>> 0) / 2 ** 32;
}
