import type { VNode } from "preact";
import {
  ACTIVITY_PERIODS,
  type Activity,
  type ActivityPeriod,
  type TaskActivity,
  type Workforce,
} from "../../../shared/dashboard.ts";
import { formatCount, formatDuration, formatPercent, plural } from "../../lib/format.ts";
import { type SearchValues, useSearch } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Chart } from "../../ui/chart.tsx";
import { Segments } from "../../ui/fields.tsx";
import { Page } from "../../ui/page.tsx";
import { Panel, Stats } from "../../ui/panel.tsx";
import { Empty, Freshness, Pending } from "../../ui/states.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { UsagePanel } from "../../ui/usage.tsx";
import { StartRunner } from "../runners.tsx";
import { LatestRuns } from "../runs/runs.tsx";
import { Demos } from "./demos.tsx";

const PERIODS = Object.keys(ACTIVITY_PERIODS) as ActivityPeriod[];
/** A longer period reads more rows and changes more slowly. */
const REFRESH_MS: Record<ActivityPeriod, number> = { "15m": 2000, "1h": 5000, "24h": 30_000, "7d": 120_000 };
const UNKNOWN = "–";

function sum(counts: number[] = []): number {
  return counts.reduce((total, count) => total + count, 0);
}

/** The filters under which the list of runs has exactly the runs that the figures count. */
function finishedIn({ fromMs }: Activity): SearchValues {
  return { by: "finished", from: String(fromMs) };
}

function Figures({
  activity,
  workforce,
  period,
}: {
  activity?: Activity;
  workforce?: Workforce;
  period: ActivityPeriod;
}): VNode {
  const { href } = useScope();
  const completed = sum(activity?.completed);
  const failed = sum(activity?.failed);
  const connected = workforce?.runners.filter(({ isConnected }) => isConnected).length ?? 0;
  return (
    <Stats
      stats={[
        {
          label: "Runs finished",
          value: activity ? formatCount(completed + failed + sum(activity.canceled)) : UNKNOWN,
          note: `In the last ${period}`,
        },
        {
          label: "Success rate",
          value: completed + failed > 0 ? formatPercent(completed, completed + failed) : UNKNOWN,
          note:
            activity && failed > 0 ? (
              <a class="link" href={href(["runs"], { ...finishedIn(activity), status: "failed" })}>
                {formatCount(failed)} failed
              </a>
            ) : (
              "No failures"
            ),
        },
        {
          label: "Executing now",
          value: workforce ? formatCount(workforce.running) : UNKNOWN,
          note: `${plural(connected, "runner")} connected`,
        },
        {
          label: "Queued now",
          value: workforce ? formatCount(workforce.queued) : UNKNOWN,
          note: workforce?.queued ? `Longest wait ${formatDuration(workforce.longestWaitMs)}` : "No backlog",
        },
      ]}
    />
  );
}

function Charts({ activity }: { activity: Activity }): VNode {
  const { fromMs, bucketMs } = activity;
  const span = { fromMs, bucketMs };
  const bucket = formatDuration(bucketMs).replace(".0", "");
  const failed = { label: "Failed", tone: "danger", values: activity.failed } as const;
  return (
    <>
      <Chart
        {...span}
        title="Throughput"
        note={`Runs finished per ${bucket}`}
        shape="bars"
        height={190}
        blank="No runs finished in this period"
        series={[
          { label: "Completed", tone: "accent", values: activity.completed },
          { label: "Canceled", tone: "neutral", values: activity.canceled },
          failed,
        ]}
      />
      <div class="columns">
        <Chart
          {...span}
          title="Failures"
          note={`Runs failed per ${bucket}`}
          shape="bars"
          height={140}
          blank="No failures in this period"
          series={[failed]}
        />
        <Chart
          {...span}
          title="Queue depth"
          note="Runs waiting to start, at the peak"
          shape="level"
          height={140}
          blank="No backlog in this period"
          series={[{ label: "Queued", tone: "active", values: activity.queueDepth }]}
        />
      </div>
    </>
  );
}

function BusiestTasks({ activity }: { activity: Activity }): VNode {
  const { tasks } = activity;
  const { href } = useScope();
  const columns: Column<TaskActivity>[] = [
    { title: "Task", cell: ({ task }) => task },
    { title: "Finished", width: 76, numeric: true, cell: ({ finished }) => formatCount(finished) },
    {
      title: "Failed",
      width: 64,
      numeric: true,
      cell: ({ task, failed }) =>
        failed === 0 ? (
          <span class="faint">0</span>
        ) : (
          <a
            class="toned strong"
            data-tone="danger"
            href={href(["runs"], { ...finishedIn(activity), task, status: "failed" })}
          >
            {formatCount(failed)}
          </a>
        ),
    },
    {
      title: "Median",
      width: 84,
      numeric: true,
      cell: ({ medianMs }) => (medianMs === null ? null : formatDuration(medianMs)),
    },
  ];
  return (
    <Panel title="Busiest tasks">
      {tasks.length === 0 ? (
        <p class="panel-blank">No runs finished in this period.</p>
      ) : (
        <Table
          label="Busiest tasks"
          columns={columns}
          rows={tasks}
          keyOf={({ task }) => task}
          hrefOf={({ task }) => href(["runs"], { ...finishedIn(activity), task })}
        />
      )}
    </Panel>
  );
}

export function OverviewPage(): VNode {
  const { route } = useScope();
  const [search, change] = useSearch();
  const period = PERIODS.find((name) => name === search.period) ?? "15m";
  const workforce = useQuery<Workforce>(route("/workforce")).data;
  const query = useQuery<Activity>(route("/activity", { period }), REFRESH_MS[period]);
  const activity = query.data;
  const periods = (
    <Segments
      label="Period"
      value={period}
      options={PERIODS.map((name) => [name, name])}
      onChange={(next) => change({ period: next })}
    />
  );
  return (
    <Page
      title="Overview"
      actions={
        <>
          <Freshness query={query} />
          {periods}
        </>
      }
    >
      {workforce?.tasks.length === 0 && (
        <Panel>
          <Empty icon="runners" title="Connect a runner to begin" action={<StartRunner />}>
            This environment has no tasks yet. <code>npx tideway init</code> writes a first one; then run its
            folder with the environment's secret key.
          </Empty>
        </Panel>
      )}
      {workforce && <Demos runners={workforce.runners} />}
      <Figures activity={activity} workforce={workforce} period={period} />
      {activity ? (
        <Charts activity={activity} />
      ) : (
        <Panel>
          <Pending query={query} />
        </Panel>
      )}
      {activity && (
        <div class="columns">
          <BusiestTasks activity={activity} />
          <LatestRuns title="Latest runs" filters={{}} size={6} blank="Nothing has been triggered yet." />
        </div>
      )}
      <UsagePanel rows={activity?.usage} />
    </Page>
  );
}
