import type { VNode } from "preact";
import type { Workforce } from "../../../shared/dashboard.ts";
import { SECOND } from "../../../shared/durations.ts";
import { formatDuration } from "../../lib/format.ts";
import { useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Page } from "../../ui/page.tsx";
import { Facts, Panel } from "../../ui/panel.tsx";
import { Pending } from "../../ui/states.tsx";
import { LatestRuns } from "../runs/runs.tsx";
import type { Task } from "./tasks.tsx";
import { TestForm } from "./test-form.tsx";

function Definition({ task, runners }: { task: Task; runners: Workforce["runners"] }): VNode {
  const { id, filePath, version, queue, retry, maxDuration, machine, schedule } = task;
  const facts = {
    File: filePath && (
      <span class="mono" title={filePath}>
        {filePath}
      </span>
    ),
    Version: version,
    Queue: queue?.name ?? `task/${id}`,
    "Concurrency limit": queue?.concurrencyLimit,
    "Attempts allowed": retry?.maxAttempts,
    "Time limit": maxDuration !== undefined && formatDuration(maxDuration * SECOND),
    Machine: machine?.preset,
    Schedule: schedule && <span class="mono">{schedule.cron}</span>,
    "Time zone": schedule?.timezone,
    "Connected runners": runners.filter(({ isConnected, tasks }) => isConnected && tasks.includes(id)).length,
  };
  return <Facts facts={facts} />;
}

export function TaskPage({ id }: { id: string }): VNode {
  const { href, route } = useScope();
  const query = useQuery<Workforce>(route("/workforce"));
  const task = query.data?.tasks.find((candidate) => candidate.id === id);
  return (
    <Page title={id} description={task?.description} parent={{ title: "Tasks", href: href(["tasks"]), id }}>
      <div class="with-aside">
        <div class="stack">
          <TestForm task={id} />
          <LatestRuns
            title="Latest runs"
            filters={{ task: id }}
            size={8}
            blank="This task has no runs yet."
          />
        </div>
        <Panel title="Definition">
          {!query.data ? (
            <Pending query={query} />
          ) : task ? (
            <Definition task={task} runners={query.data.runners} />
          ) : (
            <p class="panel-blank">No runner has registered this task. Its runs wait until one does.</p>
          )}
        </Panel>
      </div>
    </Page>
  );
}
