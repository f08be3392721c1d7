import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { withQuery } from "../../../sdk/client/call.ts";
import type { CursorPagination, ListedStep } from "../../../shared/api-objects.ts";
import { DASHBOARD_PAGE_SIZE } from "../../../shared/limits.ts";
import type { Run } from "../../../shared/run.ts";
import { plural } from "../../lib/format.ts";
import type { Wire } from "../../lib/http.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Select } from "../../ui/fields.tsx";
import { Panel } from "../../ui/panel.tsx";
import { Pending } from "../../ui/states.tsx";
import { type Look, Status } from "../../ui/status.tsx";
import { type Column, Pager, Table } from "../../ui/table.tsx";
import { Elapsed } from "../../ui/time.tsx";
import { StepDialog } from "./step-dialog.tsx";

type Step = Wire<ListedStep>;
/** `isApart`: the step that called it is not on this page. */
type Row = Step & { depth: number; isApart: boolean };

const REFRESH_MS = 1000;
const DEEPEST_INDENT = 4;
const PREVIEW_LENGTH = 200;

const LOOKS: Record<Step["status"], Look> = {
  EXECUTING: ["Executing", "active", "spinner"],
  COMPLETED: ["Completed", "success", "succeeded"],
  FAILED: ["Failed", "danger", "failed"],
  INTERRUPTED: ["Interrupted", "warning", "stopped"],
};

/** Puts each step under the one that called it. */
function nested(steps: Step[]): Row[] {
  const ids = new Set(steps.map(({ id }) => id));
  const rowsOf = (step: Step, depth: number): Row[] => [
    { ...step, depth, isApart: depth === 0 && step.parent !== undefined },
    ...steps.filter(({ parent }) => parent?.id === step.id).flatMap((child) => rowsOf(child, depth + 1)),
  ];
  return steps.filter(({ parent }) => !parent || !ids.has(parent.id)).flatMap((step) => rowsOf(step, 0));
}

function preview({ error, output, outputPresignedUrl }: Step): string | undefined {
  if (outputPresignedUrl) return "Large result";
  return (error?.message ?? (output === undefined ? undefined : JSON.stringify(output)))?.slice(
    0,
    PREVIEW_LENGTH,
  );
}

function columnsOf(open: (step: Step) => void): Column<Row>[] {
  return [
    {
      title: "Step",
      cell: (step) => (
        <button
          type="button"
          class="step-name"
          title={step.name}
          style={{ paddingLeft: `${Math.min(step.depth, DEEPEST_INDENT) * 14}px` }}
          onClick={() => open(step)}
        >
          {step.depth > 0 && <span class="faint">↳ </span>}
          {step.isApart && <span class="faint">{step.parent?.name} › </span>}
          {step.name}
        </button>
      ),
    },
    { title: "Status", width: 120, cell: (step) => <Status look={LOOKS[step.status]} /> },
    { title: "Result", from: "medium", cell: (step) => preview(step) && <code>{preview(step)}</code> },
    { title: "Tries", width: 56, numeric: true, from: "medium", cell: (step) => step.tries },
    {
      title: "Duration",
      width: 84,
      numeric: true,
      cell: (step) =>
        step.status === "INTERRUPTED" ? undefined : <Elapsed from={step.startedAt} to={step.finishedAt} />,
    },
  ];
}

/** One page at a time, so that a run with thousands costs no more than one with a few. */
export function Steps({ run }: { run: Run }): VNode | null {
  const [view, setView] = useState({ status: "", order: "oldest" });
  const [cursor, setCursor] = useState<Record<string, string>>();
  const [opened, setOpened] = useState<Step>();
  const [hasSteps, setHasSteps] = useState(false);
  const search = { "filter[status]": view.status, order: view.order, "page[size]": DASHBOARD_PAGE_SIZE };
  const query = useQuery<{ data: Step[]; pagination: CursorPagination }>(
    withQuery(useScope().route(path`/api/v1/runs/${run.id}/steps`), { ...search, ...cursor }),
    run.completedAt === undefined ? REFRESH_MS : null,
  );
  // A cancelled run may finish a step after its end, and is given its count after that.
  useEffect(query.refresh, [run.completedAt, run.stepCount]);
  const { data: steps = [], pagination = {} } = query.data ?? {};
  if (steps.length > 0 && !hasSteps) setHasSteps(true);
  if (!hasSteps && !run.stepCount) return null;

  const change = (changes: Partial<typeof view>): void => {
    setView({ ...view, ...changes });
    setCursor(undefined);
  };
  const turn = (name: string, id: string | undefined): (() => void) | undefined =>
    id === undefined ? undefined : () => setCursor({ [name]: id });
  const shown = opened && (steps.find(({ id }) => id === opened.id) ?? opened);
  return (
    <Panel
      title="Steps"
      actions={
        <>
          <Select
            label="Step status"
            value={view.status}
            options={[
              ["", "Any status"],
              ...Object.entries(LOOKS).map(([status, [text]]): [string, string] => [status, text]),
            ]}
            onChange={(status) => change({ status })}
          />
          <Select
            label="Step order"
            value={view.order}
            options={[
              ["oldest", "Oldest first"],
              ["newest", "Newest first"],
            ]}
            onChange={(order) => change({ order })}
          />
        </>
      }
    >
      {!query.data && <Pending query={query} />}
      {query.data && steps.length === 0 && <p class="panel-blank">No steps match.</p>}
      {steps.length > 0 && (
        <Table label="Steps" columns={columnsOf(setOpened)} rows={nested(steps)} keyOf={({ id }) => id} />
      )}
      <Pager
        summary={
          run.stepCount ? `${plural(run.stepCount, "step")} in all` : `${plural(steps.length, "step")} shown`
        }
        onPrevious={turn("page[before]", pagination.previous)}
        onNext={turn("page[after]", pagination.next)}
      />
      {shown && <StepDialog step={shown} look={LOOKS[shown.status]} onClose={() => setOpened(undefined)} />}
    </Panel>
  );
}
