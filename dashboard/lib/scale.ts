import { MINUTE } from "../../shared/durations.ts";

/** Whole, evenly spaced axis values from zero to at least `max`, stepping by 1, 2 or 5 times a power of ten. */
export function axisTicks(max: number): number[] {
  const roughStep = Math.max(1, max / 4);
  const magnitude = 10 ** Math.floor(Math.log10(roughStep));
  const step = magnitude * ([1, 2, 5].find((factor) => factor * magnitude >= roughStep) ?? 10);
  const steps = Math.max(2, Math.ceil(max / step));
  return Array.from({ length: steps + 1 }, (_, index) => index * step);
}

const TIME_STEPS_MS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10_080].map(
  (minutes) => minutes * MINUTE,
);

/** At most `room` moments in a span that are round on the reader's clock. */
export function timeTicks(fromMs: number, toMs: number, room: number): { stepMs: number; ticks: number[] } {
  const stepMs = TIME_STEPS_MS.find((step) => (toMs - fromMs) / step <= room) ?? toMs - fromMs;
  const zoneMs = new Date(toMs).getTimezoneOffset() * MINUTE;
  const firstMs = Math.ceil((fromMs - zoneMs) / stepMs) * stepMs + zoneMs;
  const length = Math.ceil((toMs - firstMs) / stepMs);
  return { stepMs, ticks: Array.from({ length }, (_, index) => firstMs + index * stepMs) };
}
