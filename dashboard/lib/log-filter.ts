import type { LogLine } from "../../shared/log-line.ts";

const LEVELS: unknown[] = ["debug", "info", "warn", "error"];

/** Keeps lines of at least this level that contain the text, in any case. Undefined if all would pass. */
export function logFilter(text = "", leastLevel = ""): ((line: unknown) => boolean) | undefined {
  if (!text && !leastLevel) return undefined;
  const wanted = text.toLowerCase();
  // Inside properties, the text may appear as it is shown or with JSON's escapes.
  const forms = [wanted, JSON.stringify(wanted).slice(1, -1)];
  const contains = (value: unknown): boolean => {
    const shown = (typeof value === "string" ? value : (JSON.stringify(value) ?? "")).toLowerCase();
    return forms.some((form) => shown.includes(form));
  };
  return (line) => {
    const { level, message = line, properties } = Object(line) as Partial<Record<keyof LogLine, unknown>>;
    return LEVELS.indexOf(level) >= LEVELS.indexOf(leastLevel) && (contains(message) || contains(properties));
  };
}
