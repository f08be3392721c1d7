import type { VNode } from "preact";
import type { TraceSpan } from "../../../shared/trace.ts";
import { formatCount, formatDuration, moments } from "../../lib/format.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { IdLink } from "../../ui/id-link.tsx";
import { Json } from "../../ui/json.tsx";
import { Facts } from "../../ui/panel.tsx";
import { formatCost } from "../../ui/usage.tsx";

export function SpanDetail({ runId, span }: { runId: string; span: TraceSpan }): VNode {
  const { name, from, to, error, ai } = span;
  const { properties = {}, events = [] } =
    useQuery<{ properties?: object; events?: object[]; isPartial: boolean }>(
      useScope().route(path`/api/v1/runs/${runId}/spans/${span.id}`),
      ({ isPartial }) => (isPartial ? 2000 : null),
    ).data ?? {};
  const facts = {
    Name: name,
    Run: span.runId !== runId && <IdLink section="runs" id={span.runId} />,
    Started: moments.millisecond.format(from),
    Duration: to !== undefined && formatDuration(to - from) + (span.isCut ? ", cut short" : ""),
    Error: error,
    Model: ai && `${ai.model} (${ai.provider})`,
    Tokens: ai && `${formatCount(ai.inputTokens)} in, ${formatCount(ai.outputTokens)} out`,
    "First chunk": ai?.msToFirstChunk !== undefined && formatDuration(ai.msToFirstChunk),
    Cost: ai?.cost !== undefined && formatCost(ai.cost),
  };
  return (
    <>
      <Facts facts={facts} />
      {Object.keys(properties).length > 0 && <Json value={properties} />}
      {events.length > 0 && <Json value={{ events }} />}
    </>
  );
}
