import type { ComponentType } from "preact";
import { hasRole, type Role } from "../../shared/members.ts";
import { AlertsPage } from "../pages/alerts/alerts.tsx";
import { BulkActionPage, BulkActionsPage } from "../pages/bulk/bulk-actions.tsx";
import { BatchPage } from "../pages/batches/batch.tsx";
import { BatchesPage } from "../pages/batches/batches.tsx";
import { ErrorGroupPage } from "../pages/errors/error-group.tsx";
import { ErrorsPage } from "../pages/errors/errors.tsx";
import { OverviewPage } from "../pages/overview/overview.tsx";
import { QueuesPage } from "../pages/queues/queues.tsx";
import { RunnersPage } from "../pages/runners.tsx";
import { RunPage } from "../pages/runs/run.tsx";
import { RunsPage } from "../pages/runs/runs.tsx";
import { SchedulesPage } from "../pages/schedules.tsx";
import { SessionPage } from "../pages/sessions/session.tsx";
import { SessionsPage } from "../pages/sessions/sessions.tsx";
import { KeysPage } from "../pages/settings/keys.tsx";
import { MembersPage } from "../pages/settings/members.tsx";
import { VariablesPage } from "../pages/settings/variables.tsx";
import { StreamPage, StreamsPage } from "../pages/streams.tsx";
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
  /** The least role that can open it, if a viewer cannot. */
  needs?: Role;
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
  { name: "errors", title: "Errors", key: "x", list: ErrorsPage, item: ErrorGroupPage, idPrefix: "error_" },
  { name: "batches", title: "Batches", key: "b", list: BatchesPage, item: BatchPage, idPrefix: "batch_" },
  {
    name: "bulk",
    title: "Bulk actions",
    key: "u",
    list: BulkActionsPage,
    item: BulkActionPage,
    idPrefix: "bulk_",
  },
  {
    name: "sessions",
    title: "Sessions",
    key: "s",
    list: SessionsPage,
    item: SessionPage,
    idPrefix: "session_",
  },
  { name: "streams", title: "Streams", key: "d", list: StreamsPage, item: StreamPage },
  { name: "tokens", title: "Waitpoints", key: "w", list: TokensPage },
  { name: "tasks", title: "Tasks", key: "t", heading: "Execution", list: TasksPage, item: TaskPage },
  { name: "schedules", title: "Schedules", key: "c", list: SchedulesPage },
  { name: "queues", title: "Queues", key: "q", list: QueuesPage },
  { name: "versions", title: "Versions", key: "v", list: VersionsPage },
  { name: "runners", title: "Runners", key: "n", list: RunnersPage },
  { name: "alerts", title: "Alerts", key: "a", list: AlertsPage },
  { name: "keys", title: "API keys", key: "k", heading: "Settings", list: KeysPage, needs: "operator" },
  { name: "variables", title: "Variables", key: "i", list: VariablesPage, needs: "operator" },
  { name: "members", title: "Members", key: "m", list: MembersPage, needs: "admin" },
];

export function sectionsFor({ role }: { role: Role }): Section[] {
  return SECTIONS.filter(({ needs = "viewer" }) => hasRole(role, needs));
}
