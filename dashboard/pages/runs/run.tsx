import type { VNode } from "preact";
import type { RunView } from "../../../shared/dashboard.ts";
import { PUBLIC_STATUS, type Run } from "../../../shared/run.ts";
import { useSearch } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Select } from "../../ui/fields.tsx";
import { IdLink } from "../../ui/id-link.tsx";
import { JsonPanel } from "../../ui/json.tsx";
import { Page, PendingPage } from "../../ui/page.tsx";
import { Facts, Panel } from "../../ui/panel.tsx";
import { Freshness } from "../../ui/states.tsx";
import { type Look, Status, tagList } from "../../ui/status.tsx";
import { StreamViewer } from "../../ui/stream-viewer.tsx";
import { Elapsed, Timestamp } from "../../ui/time.tsx";
import { UsagePanel } from "../../ui/usage.tsx";
import { RunActions } from "./actions.tsx";
import { ChildRuns, useChildren } from "./children.tsx";
import { Logs } from "./logs.tsx";
import { Notices } from "./notices.tsx";
import { PacketPanel } from "./packet-panel.tsx";
import { RUN_LOOKS } from "./run-table.tsx";
import { Steps } from "./steps.tsx";
import { Timeline } from "./timeline.tsx";

/** A wait may last for days, and tags and metadata can still change after the end. */
function refreshMs({ run }: RunView): number {
  if (run.completedAt !== undefined) return 10_000;
  return run.status === "WAITING_TO_RESUME" || run.status === "DELAYED" ? 1500 : 500;
}

function lookOf({ status }: Run): Look {
  return status === "RETRYING_AFTER_FAILURE"
    ? ["Retrying", "warning", "replay"]
    : RUN_LOOKS[PUBLIC_STATUS[status]];
}

function Streams({ run: { id, streams = [] } }: { run: Run }): VNode | null {
  const { route } = useScope();
  const [search, change] = useSearch();
  const key = streams.find((name) => name === search.stream) ?? streams[0];
  if (key === undefined) return null;
  const chooser =
    streams.length === 1 ? (
      <span class="tag">{key}</span>
    ) : (
      <Select
        label="Stream"
        value={key}
        options={streams.map((name) => [name, name])}
        onChange={(stream) => change({ stream })}
      />
    );
  return (
    <StreamViewer
      title={streams.length === 1 ? "Stream" : "Streams"}
      path={route(path`/realtime/v1/streams/${id}/${key}`)}
      chooser={chooser}
    />
  );
}

function Details({ run }: { run: Run }): VNode {
  const { href } = useScope();
  const moment = (at: number | undefined): VNode | false => at !== undefined && <Timestamp at={at} />;
  const link = (section: "runs" | "batches" | "sessions", id: string | undefined): VNode | false =>
    id !== undefined && <IdLink section={section} id={id} />;
  const facts = {
    Task: (
      <a class="link" href={href(["tasks", run.task])}>
        {run.task}
      </a>
    ),
    Queue: (
      <a class="link" href={href(["runs"], { queue: run.queue })}>
        {run.queue}
      </a>
    ),
    Version: run.version,
    Created: moment(run.createdAt),
    Started: moment(run.startedAt),
    Finished: moment(run.completedAt),
    Duration: run.startedAt !== undefined && <Elapsed from={run.startedAt} to={run.completedAt} />,
    Parent: link("runs", run.parentId),
    Root: run.rootId !== run.parentId && link("runs", run.rootId),
    Batch: link("batches", run.batchId),
    Session: link("sessions", run.sessionId),
    [run.stepsFrom ? "Steps from" : "Replay of"]: link("runs", run.replayOf),
    Schedule: run.scheduleId,
    Machine: run.machine,
    "Concurrency key": run.concurrencyKey,
    "Idempotency key": run.idempotencyKeyOptions?.key ?? run.idempotencyKey,
    Tags: tagList(run.tags, (tag) => href(["runs"], { tag })),
  };
  return (
    <Panel title="Details">
      <Facts facts={facts} />
    </Panel>
  );
}

export function RunPage({ id }: { id: string }): VNode {
  const { href, route } = useScope();
  const query = useQuery<RunView>(route(path`/runs/${id}`), refreshMs);
  const childRuns = useChildren(id);
  const parent = { title: "Runs", href: href(["runs"]), id };
  if (!query.data) return <PendingPage title="Run" parent={parent} query={query} />;
  const { run } = query.data;
  return (
    <Page
      title={run.task}
      parent={parent}
      badge={
        <>
          <Status pill look={lookOf(run)} />
          {run.isTest && <span class="tag">Test</span>}
        </>
      }
      actions={
        <>
          {query.error !== undefined && <Freshness query={query} />}
          <RunActions run={run} onChange={query.refresh} />
        </>
      }
    >
      <div class="with-aside">
        <div class="stack">
          <Notices view={query.data} onChange={query.refresh} />
          <Streams run={run} />
          <Steps key={run.id} run={run} />
          <Timeline key={`timeline ${run.id}`} run={run} />
          <UsagePanel rows={run.usage} />
          <div class="columns">
            <PacketPanel title="Payload" packet={run.payload} blank="No payload." />
            <PacketPanel
              title="Output"
              packet={run.output}
              blank={run.completedAt === undefined ? "Nothing yet." : "No output."}
            />
          </div>
          <ChildRuns runs={childRuns} />
          <Logs runId={run.id} />
        </div>
        <aside class="stack">
          <Details run={run} />
          <JsonPanel
            title="Metadata"
            value={run.metadata}
            blank={
              <>
                Values from <code>metadata.set</code> appear here.
              </>
            }
          />
        </aside>
      </div>
    </Page>
  );
}
