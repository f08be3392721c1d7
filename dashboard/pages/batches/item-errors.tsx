import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { BatchItemError, BatchSummary } from "../../../shared/batches.ts";
import { plural } from "../../lib/format.ts";
import { post } from "../../lib/http.ts";
import { navigate } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Pending } from "../../ui/states.tsx";
import { type Column, Pager, Table } from "../../ui/table.tsx";

const ERRORS_PER_PAGE = 10;

const COLUMNS: Column<BatchItemError>[] = [
  { title: "Item", width: 72, cell: ({ index }) => <span class="mono">{index}</span> },
  { title: "Task", width: 150, from: "medium", cell: ({ taskIdentifier }) => taskIdentifier },
  {
    title: "Error",
    cell: ({ error, errorCode }) => (
      <span class="cell-text">
        <span class="mono toned" data-tone="danger">
          {errorCode}
        </span>
        <br />
        {error}
      </span>
    ),
  },
];

export function ItemErrors({ batch }: { batch: BatchSummary }): VNode {
  const { href, route } = useScope();
  /** The first index of each page after the first, up to this one. */
  const [trail, setTrail] = useState<number[]>([]);
  const [confirming, setConfirming] = useState(false);
  const batchPath = path`/api/v3/batches/${batch.id}`;
  const query = useQuery<{ errors: BatchItemError[]; next?: number }>(
    route(`${batchPath}/errors`, { from: String(trail.at(-1) ?? 0) }),
    batch.counts.processed < batch.runCount ? 2000 : null,
  );
  const next = query.data?.errors[ERRORS_PER_PAGE]?.index ?? query.data?.next;
  const resend = async (): Promise<void> => {
    const { id } = await post<{ id: string }>(route(`${batchPath}/resend`));
    navigate(href(["batches", id]));
  };
  return (
    <Panel
      title="Item errors"
      note="Items that could not be triggered"
      actions={
        <Button small changes icon="replay" onClick={() => setConfirming(true)}>
          Send again
        </Button>
      }
    >
      {query.data ? (
        <Table
          label="Item errors"
          columns={COLUMNS}
          rows={query.data.errors.slice(0, ERRORS_PER_PAGE)}
          keyOf={({ index }) => String(index)}
        />
      ) : (
        <Pending query={query} />
      )}
      <Pager
        summary={plural(batch.counts.itemErrors, "item")}
        onPrevious={trail.length > 0 ? () => setTrail(trail.slice(0, -1)) : undefined}
        onNext={next === undefined ? undefined : () => setTrail([...trail, next])}
      />
      {confirming && (
        <FormDialog
          title="Send these items again?"
          description="They become a new batch. An item that was too large to store cannot be sent again."
          submitText="Send items"
          onSubmit={resend}
          onClose={() => setConfirming(false)}
        />
      )}
    </Panel>
  );
}
