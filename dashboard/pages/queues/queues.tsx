import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { QueueItem } from "../../../shared/api-objects.ts";
import { post } from "../../lib/http.ts";
import { path, useScope } from "../../lib/scope.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { TextField } from "../../ui/fields.tsx";
import { NumberedList, useNumberedList } from "../../ui/numbered-list.tsx";
import { Page } from "../../ui/page.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Empty, Freshness } from "../../ui/states.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { StartRunner } from "../runners.tsx";
import { Limit, loadColumns, PauseButton } from "./load.tsx";
import { MeteredLimits } from "./metered-limits.tsx";
import { NamedLimits } from "./named-limits.tsx";
import { Undeclared } from "./undeclared.tsx";

type Change = (queue: QueueItem, action: string, fields?: object) => Promise<void>;

function fullName({ type, name }: QueueItem): string {
  return type === "task" ? `task/${name}` : name;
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
    ...loadColumns(queues),
    {
      title: "Limit",
      width: 120,
      numeric: true,
      from: "medium",
      cell: ({ concurrency }) => <Limit bound={concurrency} />,
    },
    {
      title: "Actions",
      width: 150,
      numeric: true,
      cell: (queue) => (
        <span class="row">
          <PauseButton
            name={fullName(queue)}
            paused={queue.paused}
            send={(action) => change(queue, "pause", { action })}
          />
          <Button
            changes
            small
            icon="sliders"
            label={`Set the limit of ${fullName(queue)}`}
            onClick={() => setEditing(queue)}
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
  const query = useNumberedList<QueueItem>("/api/v1/queues");
  const change: Change = async (queue, action, fields) => {
    await post(route(`${path`/api/v1/queues/${queue.id}`}/${action}`), { type: "id", ...fields });
    query.refresh();
  };
  return (
    <Page
      title="Queues"
      description="Where runs wait their turn. Pausing a queue lets its executing runs finish."
      actions={<Freshness query={query} />}
    >
      <Panel>
        <NumberedList
          noun="queue"
          query={query}
          table={(queues) => <QueueTable queues={queues} change={change} />}
          empty={
            <Empty icon="queues" title="No queues yet" action={<StartRunner />}>
              Each task gets a queue when a runner first connects with it.
            </Empty>
          }
        />
      </Panel>
      <Undeclared />
      <NamedLimits />
      <MeteredLimits kind="rate" />
      <MeteredLimits kind="budget" />
    </Page>
  );
}
