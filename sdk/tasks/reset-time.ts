export type ResetFormat =
  "unix_timestamp" | "unix_timestamp_in_ms" | "iso_8601" | "iso_8601_duration_openai_variant";

const UNIT_MS: Record<string, number> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
const DURATION_PART = /(\d{1,12}(?:\.\d{1,9})?)(ms|[dhms])/g;

/** The moment that a rate-limit header names, or undefined if it is not in the given format. */
export function parseResetTime(text: string, format: ResetFormat, nowMs: number): Date | undefined {
  const date = new Date(epochMs(text.trim(), format, nowMs));
  return Number.isNaN(date.getTime()) ? undefined : date;
}

function epochMs(text: string, format: ResetFormat, nowMs: number): number {
  switch (format) {
    case "unix_timestamp":
      return Number.parseFloat(text) * 1000;
    case "unix_timestamp_in_ms":
      return Number.parseFloat(text);
    case "iso_8601":
      return Date.parse(text);
    case "iso_8601_duration_openai_variant":
      return nowMs + durationMs(text);
  }
}

/** Reads durations such as `6m0s`, `1.5s` and `20ms`. */
function durationMs(text: string): number {
  let totalMs = 0;
  const rest = text.replace(DURATION_PART, (_, amount: string, unit: string) => {
    totalMs += Number(amount) * (UNIT_MS[unit] ?? Number.NaN);
    return "";
  });
  return text !== "" && rest === "" ? totalMs : Number.NaN;
}
