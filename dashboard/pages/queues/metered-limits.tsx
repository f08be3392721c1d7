import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { MeteredLimitItem } from "../../../shared/api-objects.ts";
import { type Hold, METERED_NOUNS, type MeteredKind } from "../../../shared/flow-control.ts";
import { formatCount, formatDuration } from "../../lib/format.ts";
import { post } from "../../lib/http.ts";
import { path, useScope } from "../../lib/scope.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { TextField } from "../../ui/fields.tsx";
import { NumberedList, useNumberedList } from "../../ui/numbered-list.tsx";
import { Callout, Panel } from "../../ui/panel.tsx";
import { Progress } from "../../ui/progress.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { Ago } from "../../ui/time.tsx";
import { Limit } from "./load.tsx";

const PATHS = { rate: "/api/v1/rate-limits", budget: "/api/v1/budgets" };

interface OverrideDialogProps {
  limit: MeteredLimitItem;
  send: (action: string, body: object) => Promise<void>;
  onClose: () => void;
}

function OverrideDialog({ limit, send, onClose }: OverrideDialogProps): VNode {
  const [total, setTotal] = useState(String(limit.total.override ?? ""));
  const [perKey, setPerKey] = useState(String(limit.perKey.override ?? ""));
  const save = async (): Promise<void> => {
    const typed = Object.entries({ total, perKey }).filter(([, text]) => text.trim() !== "");
    await send(
      typed.length > 0 ? "override" : "reset",
      Object.fromEntries(typed.map(([bound, text]) => [bound, Number(text)])),
    );
  };
  return (
    <FormDialog
      title={`Override ${limit.name}`}
      description={`The most in any ${formatDuration(limit.periodMs)}. Leave both empty to use the limit in code and end any pause.`}
      submitText="Save"
      onSubmit={save}
      onClose={onClose}
    >
      <TextField
        label="Total"
        value={total}
        onChange={setTotal}
        placeholder={String(limit.total.base ?? "None")}
      />
      <TextField
        label="Per key"
        value={perKey}
        onChange={setPerKey}
        placeholder={String(limit.perKey.base ?? "None")}
      />
    </FormDialog>
  );
}

function barOfUse({ name, used, reserved, total }: MeteredLimitItem): VNode | null {
  if (total.current === null) return null;
  // The bar takes whole numbers, and a budget may be a fraction.
  const percentOf = (amount: number): number =>
    Math.min(Math.round((100 * amount) / (total.current || 1)), 100);
  const shares = [
    { label: "Used", count: percentOf(used), tone: "accent" as const },
    { label: "Reserved", count: percentOf(reserved), tone: "accent" as const, pale: true },
  ];
  return <Progress label={`Use of ${name}`} total={100} shares={shares} />;
}

function nameCell({ name, unit, exhaustedUntil }: MeteredLimitItem): VNode {
  return (
    <span class="row">
      <span class="strong">{name}</span>
      {unit && <span class="faint">{unit}</span>}
      {exhaustedUntil && (
        <span class="tag">
          paused, resumes <Ago at={String(exhaustedUntil)} />
        </span>
      )}
    </span>
  );
}

/** Shown only where tasks declare some. */
export function MeteredLimits({ kind }: { kind: MeteredKind }): VNode | null {
  const { route } = useScope();
  const query = useNumberedList<MeteredLimitItem>(PATHS[kind], `${kind}Page`);
  const [editing, setEditing] = useState<MeteredLimitItem>();
  if (!query.data?.pagination.count) return null;
  const noun = METERED_NOUNS[kind];
  const figure = { width: 100, numeric: true, from: "medium" } as const;
  const reserved: Column<MeteredLimitItem> = {
    ...figure,
    title: "Reserved",
    cell: (it) => formatCount(it.reserved),
  };
  const columns: Column<MeteredLimitItem>[] = [
    { title: noun, cell: nameCell },
    { title: "Use", width: 120, from: "wide", cell: barOfUse },
    { title: "Used", width: 90, numeric: true, cell: ({ used }) => formatCount(used) },
    ...(kind === "budget" ? [reserved] : []),
    { ...figure, title: "Total", width: 140, cell: ({ total }) => <Limit bound={total} /> },
    { ...figure, title: "Per key", width: 140, cell: ({ perKey }) => <Limit bound={perKey} /> },
    { ...figure, title: "Period", from: "wide", cell: ({ periodMs }) => formatDuration(periodMs) },
    { title: "Queued", width: 68, numeric: true, cell: ({ queued }) => formatCount(queued) },
    {
      title: "Actions",
      width: 72,
      numeric: true,
      cell: (limit) => (
        <Button
          changes
          small
          icon="sliders"
          label={`Override ${limit.name}`}
          onClick={() => setEditing(limit)}
        />
      ),
    },
  ];
  const send = async (action: string, body: object): Promise<void> => {
    await post(route(PATHS[kind] + path`/${editing?.name ?? ""}/${action}`), body);
    query.refresh();
  };
  return (
    <Panel title={`${noun}s`} note="Use in the last period, over all keys">
      <NumberedList
        noun={noun.toLowerCase()}
        query={query}
        empty={null}
        table={(limits) => (
          <Table label={`${noun}s`} columns={columns} rows={limits} keyOf={({ id }) => id} />
        )}
      />
      {editing && <OverrideDialog limit={editing} send={send} onClose={() => setEditing(undefined)} />}
    </Panel>
  );
}

const REASONS = {
  total: "Its total is used up.",
  perKey: "This run's key has used up its share.",
  exhausted: "A task has reported it exhausted.",
};

export function HoldNotice({ hold: { type, name, reason, until } }: { hold: Hold }): VNode {
  return (
    <Callout
      tone="neutral"
      icon="clock"
      title={`Held by ${type === "budget" ? "budget" : "rate limit"} ${name}`}
    >
      <p>
        {REASONS[reason]} It has room again{" "}
        {until === undefined ? (
          "when a run that has reserved it ends, or the limit is raised"
        ) : (
          <Ago at={until} />
        )}
        .
      </p>
    </Callout>
  );
}
