import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { NumberedPagination, QueueItem } from "../../../../shared/api-objects.ts";
import { DASHBOARD_PAGE_SIZE } from "../../../../shared/limits.ts";
import { formatCount, plural } from "../lib/format.ts";
import { post } from "../lib/http.ts";
import { useSearch } from "../lib/router.ts";
import { path, useScope } from "../lib/scope.ts";
import { useQuery } from "../lib/use-query.ts";
import { ActionButton, Button } from "../ui/button.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { TextField } from "../ui/fields.tsx";
import { Page } from "../ui/page.tsx";
import { Panel } from "../ui/panel.tsx";
import { Progress } from "../ui/progress.tsx";
import { Empty, Freshness, Pending } from "../ui/states.tsx";
import { type Look, Status } from "../ui/status.tsx";
import { type Column, Pager, Table } from "../ui/table.tsx";
import { toast } from "../ui/toasts.tsx";
import { StartRunner } from "./runners.tsx";

type Change = (queue: QueueItem, action: string, fields?: object) => Promise<void>;

function fullName({ type, name }: QueueItem): string {
  return type === "task" ? `task/${name}` : name;
}

function lookOf({ paused, running, queued }: QueueItem): Look {
  if (paused) return ["Paused", "warning", "waiting"];
  if (running > 0) return ["Working", "active", "spinner"];
  return queued > 0 ? ["Backlog", "neutral", "clock"] : ["Idle", "neutral", "queued"];
}

function Count({ count }: { count: number }): VNode {
  return <span class={count === 0 ? "faint" : "strong"}>{formatCount(count)}</span>;
}

function LimitDialog({
  queue,
  change,
  onClose,
}: {
  queue: QueueItem;
  change: Change;
  onClose: () => void;
}): VNode {
  const { base, override } = queue.concurrency;
  const [limit, setLimit] = useState(String(override ?? ""));
  const save = async (): Promise<void> => {
    if (limit !== "") await change(queue, "concurrency/override", { concurrencyLimit: Number(limit) });
    else if (override !== null) await change(queue, "concurrency/reset");
  };
  return (
    <FormDialog
      title="Concurrency limit"
      description={
        <>
          How many runs of <code>{fullName(queue)}</code> may execute at once, for each concurrency key.
        </>
      }
      submitText="Save"
      onSubmit={save}
      onClose={onClose}
    >
      <TextField
        label="Limit"
        type="number"
        value={limit}
        onChange={setLimit}
        placeholder={String(base ?? "None")}
        note={`Leave it empty to use the limit in code, which is ${base ?? "none"}.`}
      />
    </FormDialog>
  );
}

function QueueTable({ queues, change }: { queues: QueueItem[]; change: Change }): VNode {
  const { href } = useScope();
  const [editing, setEditing] = useState<QueueItem>();
  const deepest = Math.max(...queues.map(({ queued }) => queued));
  const togglePause = async (queue: QueueItem): Promise<void> => {
    await change(queue, "pause", { action: queue.paused ? "resume" : "pause" });
    toast(`${queue.paused ? "Resumed" : "Paused"} ${fullName(queue)}`);
  };
  const columns: Column<QueueItem>[] = [
    {
      title: "Queue",
      cell: (queue) => (
        <>
          {queue.type === "task" && <span class="faint">task/</span>}
          {queue.name}
        </>
      ),
    },
    { title: "Status", width: 120, from: "medium", cell: (queue) => <Status look={lookOf(queue)} /> },
    {
      title: "Depth",
      width: 180,
      from: "wide",
      cell: ({ queued }) => (
        <Progress
          label="Depth beside the deepest queue"
          total={deepest}
          shares={[{ label: "Queued", count: queued, tone: "accent" }]}
        />
      ),
    },
    { title: "Queued", width: 72, numeric: true, cell: ({ queued }) => <Count count={queued} /> },
    {
      title: "Executing",
      width: 96,
      numeric: true,
      from: "medium",
      cell: ({ running }) => <Count count={running} />,
    },
    {
      title: "Limit",
      width: 130,
      numeric: true,
      from: "medium",
      cell: ({ concurrencyLimit, concurrency }) => (
        <span class="row">
          {concurrency.override !== null && <span class="tag">override</span>}
          {concurrencyLimit === null ? <span class="faint">None</span> : formatCount(concurrencyLimit)}
        </span>
      ),
    },
    {
      title: "Actions",
      width: 100,
      numeric: true,
      cell: (queue) => (
        <span class="row">
          <Button
            small
            icon="sliders"
            label={`Set the limit of ${fullName(queue)}`}
            onClick={() => setEditing(queue)}
          />
          <ActionButton
            small
            kind={queue.paused ? "primary" : "plain"}
            icon={queue.paused ? "play" : "pause"}
            label={`${queue.paused ? "Resume" : "Pause"} ${fullName(queue)}`}
            action={() => togglePause(queue)}
          />
        </span>
      ),
    },
  ];
  return (
    <>
      <Table
        label="Queues"
        columns={columns}
        rows={queues}
        keyOf={({ id }) => id}
        hrefOf={(queue) => href(["runs"], { queue: fullName(queue) })}
      />
      {editing && <LimitDialog queue={editing} change={change} onClose={() => setEditing(undefined)} />}
    </>
  );
}

export function QueuesPage(): VNode {
  const { route } = useScope();
  const [{ page }, changeSearch] = useSearch();
  const query = useQuery<{ data: QueueItem[]; pagination: NumberedPagination }>(
    route("/api/v1/queues", { page, perPage: String(DASHBOARD_PAGE_SIZE) }),
    1000,
  );
  const change: Change = async (queue, action, fields) => {
    await post(route(`${path`/api/v1/queues/${queue.id}`}/${action}`), { type: "id", ...fields });
    query.refresh();
  };
  const body = (): VNode => {
    if (!query.data) return <Pending query={query} />;
    const { currentPage, totalPages, count } = query.data.pagination;
    if (count === 0) {
      return (
        <Empty icon="queues" title="No queues yet" action={<StartRunner />}>
          Each task gets a queue when a runner first connects with it.
        </Empty>
      );
    }
    const turnTo = (next: number): (() => void) | undefined =>
      next >= 1 && next <= totalPages ? () => changeSearch({ page: String(next) }) : undefined;
    return (
      <>
        <QueueTable queues={query.data.data} change={change} />
        <Pager
          summary={plural(count, "queue")}
          onPrevious={turnTo(currentPage - 1)}
          onNext={turnTo(currentPage + 1)}
        />
      </>
    );
  };
  return (
    <Page
      title="Queues"
      description="Where runs wait their turn. Pausing a queue lets its executing runs finish."
      actions={<Freshness query={query} />}
    >
      <Panel>{body()}</Panel>
    </Page>
  );
}
