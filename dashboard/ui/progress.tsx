import type { VNode } from "preact";
import type { Tone } from "./status.tsx";

export interface Share {
  label: string;
  count: number;
  tone: Tone;
  /** Drawn faintly and not counted as progress: work that is under way. */
  pale?: boolean;
}

interface ProgressProps {
  label: string;
  total: number;
  shares: Share[];
  large?: boolean;
}

export function Progress({ label, total, shares, large }: ProgressProps): VNode {
  const done = shares.reduce((sum, share) => sum + (share.pale ? 0 : share.count), 0);
  return (
    <div
      class={large ? "progress large" : "progress"}
      role="progressbar"
      aria-label={label}
      aria-valuemin={0}
      aria-valuemax={total}
      aria-valuenow={done}
    >
      {shares.map((share) => (
        <span
          key={share.label}
          class={share.pale ? "pale" : undefined}
          data-tone={share.tone}
          style={{ width: `${(100 * share.count) / Math.max(1, total)}%` }}
        />
      ))}
    </div>
  );
}

export function Legend({ entries }: { entries: Omit<Share, "count">[] }): VNode {
  return (
    <ul class="legend">
      {entries.map(({ label, tone, pale }) => (
        <li key={label} data-tone={tone}>
          <span class={pale ? "swatch pale" : "swatch"} />
          {label}
        </li>
      ))}
    </ul>
  );
}
