import type { VNode } from "preact";
import { formatDuration, formatRelative, moments } from "../lib/format.ts";
import { Store, useStore } from "../lib/store.ts";

/** Epoch milliseconds, or the ISO text that the public API sends. */
export type Moment = number | string;

const tick = new Store(0);
setInterval(() => document.hidden || tick.set(tick.value + 1), 1000);

/** The time now, redrawing the caller every second. */
export function useNow(): number {
  useStore(tick);
  return Date.now();
}

export function Ago({ at }: { at: Moment }): VNode {
  const date = new Date(at);
  return (
    <time class="soft" dateTime={date.toISOString()} title={moments.second.format(date)}>
      {formatRelative(date.getTime(), useNow())}
    </time>
  );
}

export function Timestamp({ at }: { at: Moment }): VNode {
  const date = new Date(at);
  return (
    <time dateTime={date.toISOString()} title={date.toISOString()}>
      {moments.second.format(date)}
    </time>
  );
}

/** Counts up until there is an end. */
export function Elapsed({ from, to }: { from: Moment; to: Moment | null | undefined }): VNode {
  const nowMs = useNow();
  return <>{formatDuration(new Date(to ?? nowMs).getTime() - new Date(from).getTime())}</>;
}
