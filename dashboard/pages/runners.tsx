import type { VNode } from "preact";
import type { Workforce } from "../../shared/dashboard.ts";
import { formatCount, plural } from "../lib/format.ts";
import { useScope } from "../lib/scope.ts";
import { useQuery } from "../lib/use-query.ts";
import { Page } from "../ui/page.tsx";
import { Callout, Panel } from "../ui/panel.tsx";
import { Progress } from "../ui/progress.tsx";
import { Command, Empty, Freshness, Pending } from "../ui/states.tsx";
import { type Look, Status } from "../ui/status.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { Ago } from "../ui/time.tsx";

type Runner = Workforce["runners"][number];
type Endpoint = Workforce["endpoints"][number];

export function StartRunner(): VNode {
  const { environment } = useScope();
  const lines = [
    `export TRIGGER_API_URL=${location.origin}`,
    `npx tideway admin keys list ${environment.id}`,
    "TRIGGER_SECRET_KEY=THAT_KEY npx tideway run tasks",
  ];
  return <Command text={lines.join("\n")} />;
}

function lookOf({ isConnected, concurrency }: Runner): Look {
  if (!isConnected) return ["Disconnected", "danger", "failed"];
  return concurrency === 0 ? ["Draining", "warning", "waiting"] : ["Connected", "success", "succeeded"];
}

function Load({ running, concurrency }: Runner): VNode {
  return (
    <span class="row">
      <Progress
        label="Slots in use"
        total={Math.max(running, concurrency)}
        shares={[{ label: "Executing", count: running, tone: "active" }]}
      />
      <span class="progress-count">
        {formatCount(running)} / {formatCount(concurrency)}
      </span>
    </span>
  );
}

const RUNNER_COLUMNS: Column<Runner>[] = [
  { title: "Runner", cell: ({ name }) => <span class="strong">{name}</span> },
  { title: "Status", width: 136, cell: (runner) => <Status look={lookOf(runner)} /> },
  { title: "Executing", width: 220, from: "medium", cell: (runner) => <Load {...runner} /> },
  {
    title: "Tasks",
    width: 90,
    numeric: true,
    from: "wide",
    cell: ({ tasks }) => <span title={tasks.join("\n")}>{formatCount(tasks.length)}</span>,
  },
  {
    title: "Version",
    width: 130,
    numeric: true,
    from: "wide",
    cell: ({ version }) => <span class="soft">{version}</span>,
  },
  { title: "Since", width: 92, numeric: true, cell: ({ connectedAt }) => <Ago at={connectedAt} /> },
];

const ENDPOINT_COLUMNS: Column<Endpoint>[] = [
  { title: "Address", cell: ({ url }) => <span class="mono">{url}</span> },
  {
    title: "Status",
    width: 136,
    cell: ({ unansweredWakeUps }) => (
      <Status
        look={
          unansweredWakeUps > 1
            ? ["Not answering", "danger", "failed"]
            : ["Registered", "success", "succeeded"]
        }
      />
    ),
  },
  {
    title: "Version",
    width: 130,
    numeric: true,
    from: "medium",
    cell: ({ version }) => <span class="soft">{version}</span>,
  },
];

function Executors({ runners, endpoints, runningOnOfficialCli }: Workforce): VNode {
  return (
    <>
      {runningOnOfficialCli > 0 && (
        <Callout
          tone="active"
          icon="info"
          title={`${plural(runningOnOfficialCli, "run")} executing under trigger.dev dev`}
        />
      )}
      <Panel>
        {runners.length > 0 ? (
          <Table label="Runners" columns={RUNNER_COLUMNS} rows={runners} keyOf={({ id }) => id} />
        ) : (
          <Empty icon="runners" title="No runner is connected" action={<StartRunner />}>
            Start one on a folder of task files, with this environment's secret key.
          </Empty>
        )}
      </Panel>
      {endpoints.length > 0 && (
        <Panel title="Workers" note="Woken when there is work, and connected only until idle">
          <Table label="Workers" columns={ENDPOINT_COLUMNS} rows={endpoints} keyOf={({ url }) => url} />
        </Panel>
      )}
    </>
  );
}

export function RunnersPage(): VNode {
  const query = useQuery<Workforce>(useScope().route("/workforce"), 1000);
  return (
    <Page
      title="Runners"
      description="The processes and Workers that execute your tasks."
      actions={<Freshness query={query} />}
    >
      {query.data ? (
        <Executors {...query.data} />
      ) : (
        <Panel>
          <Pending query={query} />
        </Panel>
      )}
    </Page>
  );
}
