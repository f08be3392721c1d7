import type { VNode } from "preact";
import type { LogLine } from "../../../shared/log-line.ts";
import type { Chunk } from "../../lib/chunk-buffer.ts";
import { moments } from "../../lib/format.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useStream } from "../../lib/use-stream.ts";
import { VirtualList } from "../../ui/follow.tsx";
import { Json } from "../../ui/json.tsx";
import { Panel } from "../../ui/panel.tsx";
import { LINE_CHARACTERS, StreamBody } from "../../ui/stream-viewer.tsx";

const TONES = new Map([
  ["info", "active"],
  ["warn", "warning"],
  ["error", "danger"],
]);

function lineText(value: unknown): string {
  return (typeof value === "string" ? value : (JSON.stringify(value) ?? ""))
    .slice(0, LINE_CHARACTERS)
    .replaceAll("\n", " ");
}

/** Whoever holds the secret key can append any JSON to a log, so no field is taken on trust. */
function logRow({ timeMs, value }: Chunk): VNode {
  const {
    time,
    level,
    message = value,
    properties,
  } = Object(value) as Partial<Record<keyof LogLine, unknown>>;
  const loggedAt = new Date(typeof time === "number" ? time : timeMs);
  return (
    <>
      <span class="record-time">{moments.millisecond.format(loggedAt.getTime() || timeMs)}</span>
      <span class="record-level truncate" data-tone={TONES.get(lineText(level)) ?? "neutral"}>
        {lineText(level)}
      </span>
      <span class="truncate">
        {lineText(message)} <span class="faint">{lineText(properties)}</span>
      </span>
    </>
  );
}

export function Logs({ runId }: { runId: string }): VNode {
  const stream = useStream(useScope().route(path`/api/v1/runs/${runId}/logs`));
  return (
    <Panel title="Logs">
      <StreamBody
        stream={stream}
        noun="line"
        blank={
          <>
            Nothing logged. Lines from <code>logger</code> and <code>console</code> appear here.
          </>
        }
      >
        <VirtualList
          label="Log lines"
          items={stream.buffer.chunks}
          keyOf={({ number }) => number}
          row={logRow}
          detail={({ value }) => <Json value={value} />}
        />
      </StreamBody>
    </Panel>
  );
}
