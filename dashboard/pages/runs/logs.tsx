import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { LogLine } from "../../../shared/log-line.ts";
import type { Chunk } from "../../lib/chunk-buffer.ts";
import { moments } from "../../lib/format.ts";
import { client } from "../../lib/http.ts";
import { logFilter } from "../../lib/log-filter.ts";
import { useSearch } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useStream } from "../../lib/use-stream.ts";
import { SelectFilter, TextFilter } from "../../ui/filters.tsx";
import { VirtualList } from "../../ui/follow.tsx";
import { Icon } from "../../ui/icon.tsx";
import { Json } from "../../ui/json.tsx";
import { Panel } from "../../ui/panel.tsx";
import { LINE_CHARACTERS, StreamBody } from "../../ui/stream-viewer.tsx";

const TONES = new Map([
  ["info", "active"],
  ["warn", "warning"],
  ["error", "danger"],
]);

const LEVEL_OPTIONS = [
  ["", "Any level"],
  ["info", "Info and above"],
  ["warn", "Warn and above"],
  ["error", "Errors"],
] as const;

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
  const [{ log: text, level }] = useSearch();
  // Lines are filtered as they are read, so a search covers even a log that is too long to keep.
  const keeps = useMemo(() => logFilter(text, level), [text, level]);
  const route = useScope().route(path`/api/v1/runs/${runId}/logs`);
  const stream = useStream(route, keeps);
  const actions = (keeps !== undefined || stream.buffer.chunks.length > 0) && (
    <search class="filters">
      <TextFilter name="log" label="Search the log" />
      <SelectFilter name="level" label="Level" options={LEVEL_OPTIONS} />
      <a class="button" href={`${client.baseURL}${route}/download`} download>
        <Icon name="download" size={14} />
        Download
      </a>
    </search>
  );
  return (
    <Panel title="Logs" actions={actions}>
      <StreamBody
        stream={stream}
        noun={keeps ? "matching line" : "line"}
        blank={
          keeps ? (
            "No line matches."
          ) : (
            <>
              Nothing logged. Lines from <code>logger</code> and <code>console</code> appear here.
            </>
          )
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
