import type { VNode } from "preact";
import type { Schedule } from "../../shared/api-objects.ts";
import { post, type Wire } from "../lib/http.ts";
import { path, useScope } from "../lib/scope.ts";
import { NumberedList, useNumberedList } from "../ui/numbered-list.tsx";
import { Page } from "../ui/page.tsx";
import { Panel } from "../ui/panel.tsx";
import { Empty, Freshness } from "../ui/states.tsx";
import { Status } from "../ui/status.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { Ago } from "../ui/time.tsx";
import { PauseButton } from "./queues/load.tsx";

type ScheduleRow = Wire<Schedule>;

export function SchedulesPage(): VNode {
  const { href, route } = useScope();
  const query = useNumberedList<ScheduleRow>("/api/v1/schedules");
  const setActive = async (id: string, active: boolean): Promise<void> => {
    await post(route(path`/api/v1/schedules/${id}/${active ? "activate" : "deactivate"}`));
    query.refresh();
  };
  const columns: Column<ScheduleRow>[] = [
    { title: "Task", cell: ({ task }) => task },
    {
      title: "Status",
      width: 104,
      from: "medium",
      cell: ({ active }) => (
        <Status look={active ? ["Active", "success", "succeeded"] : ["Paused", "warning", "waiting"]} />
      ),
    },
    {
      title: "Cron",
      width: 150,
      from: "medium",
      cell: ({ generator }) => (
        <span class="mono" title={generator.description}>
          {generator.expression}
        </span>
      ),
    },
    {
      title: "Time zone",
      width: 160,
      from: "wide",
      cell: ({ timezone }) => <span class="soft">{timezone}</span>,
    },
    {
      title: "Set in",
      width: 70,
      from: "wide",
      cell: ({ type }) => (type === "DECLARATIVE" ? "Code" : "API"),
    },
    { title: "External id", width: 150, from: "wide", cell: ({ externalId }) => externalId },
    {
      title: "Next run",
      width: 84,
      numeric: true,
      cell: ({ active, nextRunEffectiveAt }) =>
        active && nextRunEffectiveAt ? <Ago at={nextRunEffectiveAt} /> : null,
    },
    {
      title: "Actions",
      width: 124,
      numeric: true,
      cell: ({ id, task, active }) => (
        <span class="row">
          <PauseButton
            name={`the schedule of ${task}`}
            paused={!active}
            send={(action) => setActive(id, action === "resume")}
          />
        </span>
      ),
    },
  ];
  return (
    <Page
      title="Schedules"
      description="Tasks that start by the clock."
      actions={<Freshness query={query} />}
    >
      <Panel>
        <NumberedList
          noun="schedule"
          query={query}
          table={(schedules) => (
            <Table
              label="Schedules"
              columns={columns}
              rows={schedules}
              keyOf={({ id }) => id}
              hrefOf={({ id }) => href(["runs"], { schedule: id })}
            />
          )}
          empty={
            <Empty icon="schedules" title="No schedules yet">
              Define a task with <code>schedules.task</code> and give it a <code>cron</code>, or call{" "}
              <code>schedules.create</code>.
            </Empty>
          }
        />
      </Panel>
    </Page>
  );
}
