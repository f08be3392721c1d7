import type { VNode } from "preact";
import { HOUR, MINUTE, parseDuration, SECOND } from "../../shared/durations.ts";
import { type SearchValues, useSearch } from "../lib/router.ts";
import { FormError, Select } from "./fields.tsx";
import { FIRST_PAGE } from "./filters.tsx";

const ALL_TIME = "all";
const CUSTOM = "custom";
const OPTIONS = [
  [ALL_TIME, "Any time"],
  ["15m", "Last 15 minutes"],
  ["1h", "Last hour"],
  ["24h", "Last 24 hours"],
  ["7d", "Last 7 days"],
  ["30d", "Last 30 days"],
  [CUSTOM, "Custom range"],
] as const;

function choiceOf({ period, from, to }: SearchValues, usual: string): string {
  return from || to ? CUSTOM : (period ?? usual);
}

/** The API's filter for the address's `period`, or its `from` and `to`, which are epoch milliseconds. */
export function timeParameters(search: SearchValues, field: string, usual = ALL_TIME): SearchValues {
  const choice = choiceOf(search, usual);
  if (choice === CUSTOM)
    return { [`filter[${field}][from]`]: search.from, [`filter[${field}][to]`]: search.to };
  return choice === ALL_TIME ? {} : { [`filter[${field}][period]`]: choice };
}

/** As a date and time field writes it: in the reader's time zone, to the second. */
function fieldText(epochMs: string | undefined): string {
  const date = new Date(Number(epochMs));
  const local = new Date(date.getTime() - date.getTimezoneOffset() * MINUTE);
  return Number.isNaN(local.getTime()) ? "" : local.toISOString().slice(0, 19);
}

function RangeEnd({ name, label }: { name: "from" | "to"; label: string }): VNode {
  const [search, change] = useSearch();
  const apply = ({ value }: HTMLInputElement): void => {
    if (Date.parse(value) === Date.parse(fieldText(search[name]))) return;
    // The range includes the whole of its last second.
    const epochMs = Date.parse(value) + (name === "to" ? SECOND - 1 : 0);
    change({ ...FIRST_PAGE, period: CUSTOM, [name]: value && String(Math.max(0, epochMs)) });
  };
  // The field keeps its own text, so that a refresh of the list cannot erase a half-typed date.
  return (
    <label class="row soft">
      {label}
      <input
        class="input"
        type="datetime-local"
        step={1}
        max="9999-12-30T00:00"
        ref={(input) => {
          if (input && input !== document.activeElement) input.value = fieldText(search[name]);
        }}
        onChange={(event) => apply(event.currentTarget)}
      />
    </label>
  );
}

export function TimeFilter({ label, usual = ALL_TIME }: { label: string; usual?: string }): VNode {
  const [search, change] = useSearch();
  const choice = choiceOf(search, usual);
  const choose = (next: string): void => {
    const startMs = Math.floor((Date.now() - (parseDuration(choice) ?? HOUR)) / MINUTE) * MINUTE;
    const from = next === CUSTOM ? String(startMs) : undefined;
    change({ ...FIRST_PAGE, period: next === usual ? undefined : next, from, to: undefined });
  };
  return (
    <>
      <Select label={label} options={OPTIONS} value={choice} onChange={choose} />
      {choice === CUSTOM && (
        <>
          <RangeEnd name="from" label="From" />
          <RangeEnd name="to" label="To" />
          {Number(search.from) > Number(search.to) && (
            <FormError message="The range ends before it starts." />
          )}
        </>
      )}
    </>
  );
}
