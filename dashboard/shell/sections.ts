import type { ComponentType } from "preact";
import { BatchPage } from "../pages/batches/batch.tsx";
import { BatchesPage } from "../pages/batches/batches.tsx";
import { OverviewPage } from "../pages/overview/overview.tsx";
import { QueuesPage } from "../pages/queues/queues.tsx";
import { RunnersPage } from "../pages/runners.tsx";
import { RunPage } from "../pages/runs/run.tsx";
import { RunsPage } from "../pages/runs/runs.tsx";
import { SchedulesPage } from "../pages/schedules.tsx";
import { SessionPage } from "../pages/sessions/session.tsx";
import { SessionsPage } from "../pages/sessions/sessions.tsx";
import { TaskPage } from "../pages/tasks/task.tsx";
import { TasksPage } from "../pages/tasks/tasks.tsx";
import { TokensPage } from "../pages/tokens.tsx";
import { VersionsPage } from "../pages/versions.tsx";
import type { IconName } from "../ui/icon.tsx";

export interface Section {
  /** The path segment after the environment, and the icon. */
  name: IconName;
  title: string;
  /** Pressed after G, goes there. */
  key: string;
  /** Starts a group in the sidebar. */
  heading?: string;
  list: ComponentType;
  item?: ComponentType<{ id: string }>;
  /** How the ids of its items begin. */
  idPrefix?: string;
}

export const SECTIONS: Section[] = [
  { name: "overview", title: "Overview", key: "o", list: OverviewPage },
  {
    name: "runs",
    title: "Runs",
    key: "r",
    heading: "Activity",
    list: RunsPage,
    item: RunPage,
    idPrefix: "run_",
  },
  { name: "batches", title: "Batches", key: "b", list: BatchesPage, item: BatchPage, idPrefix: "batch_" },
  {
    name: "sessions",
    title: "Sessions",
    key: "s",
    list: SessionsPage,
    item: SessionPage,
    idPrefix: "session_",
  },
  { name: "tokens", title: "Tokens", key: "w", list: TokensPage },
  { name: "tasks", title: "Tasks", key: "t", heading: "Execution", list: TasksPage, item: TaskPage },
  { name: "schedules", title: "Schedules", key: "c", list: SchedulesPage },
  { name: "queues", title: "Queues", key: "q", list: QueuesPage },
  { name: "versions", title: "Versions", key: "v", list: VersionsPage },
  { name: "runners", title: "Runners", key: "n", list: RunnersPage },
];
