export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS: Record<string, number> = { w: 7 * DAY, d: DAY, hr: HOUR, h: HOUR, ms: 1, m: MINUTE, s: SECOND };
const PART = /(\d{1,15})(w|d|hr|h|ms|m|s)/g;

/** Keeps every computed time a valid date in JavaScript and in Postgres. */
export const LONGEST_DURATION_MS = 100 * 365 * DAY;

/** Milliseconds in a duration such as `2h30m`, or undefined if the text is not one. */
export function parseDuration(text: string): number | undefined {
  let total = 0;
  let matchedLength = 0;
  for (const [part, count, unit = ""] of text.matchAll(PART)) {
    total += Number(count) * (UNITS[unit] ?? 0);
    matchedLength += part.length;
  }
  const whole = matchedLength > 0 && matchedLength === text.length;
  return whole && total <= LONGEST_DURATION_MS ? total : undefined;
}

/** The time that a duration from `now`, or an ISO date, names. */
export function parseTime(text: string, now: number): number | undefined {
  const duration = parseDuration(text);
  if (duration !== undefined) return now + duration;
  // Date.parse alone reads text such as "soon 1" as a day in 2001.
  const time = /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : Number.NaN;
  return Math.abs(time - now) <= LONGEST_DURATION_MS ? time : undefined;
}
