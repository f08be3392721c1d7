import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { AlertDelivery } from "../../../shared/alerts.ts";
import { post, send, type Wire } from "../../lib/http.ts";
import { useSearch } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { ActionButton, Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { type CursorPage, CursorPager, pageParameters } from "../../ui/filters.tsx";
import { IdLink } from "../../ui/id-link.tsx";
import { Page } from "../../ui/page.tsx";
import { Callout, Panel } from "../../ui/panel.tsx";
import { Command, Empty, Pending } from "../../ui/states.tsx";
import { type Look, Status } from "../../ui/status.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { Ago } from "../../ui/time.tsx";
import { toast } from "../../ui/toasts.tsx";
import { EVENT_TEXT, RuleDialog, type RuleRow } from "./rule-dialog.tsx";

type DeliveryRow = Wire<AlertDelivery>;

const DELIVERY_LOOKS: Record<AlertDelivery["status"], Look> = {
  PENDING: ["Sending", "active", "spinner"],
  DELIVERED: ["Delivered", "success", "succeeded"],
  FAILED: ["Failed", "danger", "failed"],
};

const DELIVERY_COLUMNS: Column<DeliveryRow>[] = [
  {
    title: "Message",
    cell: ({ message: { data }, error }) => (
      <span class="cell-text">
        {data.rule.name}: {data.summary}
        {error && <span class="soft"> ({error})</span>}
      </span>
    ),
  },
  { title: "Status", width: 116, cell: ({ status }) => <Status look={DELIVERY_LOOKS[status]} /> },
  {
    title: "Run",
    width: 140,
    from: "wide",
    cell: ({ runId }) => runId && <IdLink section="runs" id={runId} />,
  },
  { title: "Attempts", width: 90, numeric: true, from: "medium", cell: ({ attempts }) => attempts },
  {
    title: "Created",
    width: 92,
    numeric: true,
    from: "medium",
    cell: ({ createdAt }) => <Ago at={createdAt} />,
  },
];

function Deliveries(): VNode {
  const [search] = useSearch();
  const query = useQuery<CursorPage<DeliveryRow>>(
    useScope().route("/api/v1/alerts/deliveries", pageParameters(search)),
  );
  const page = query.data;
  return (
    <Panel title="Messages">
      {!page ? (
        <Pending query={query} />
      ) : page.data.length === 0 ? (
        <p class="panel-blank">Nothing has been sent.</p>
      ) : (
        <>
          <Table label="Messages" columns={DELIVERY_COLUMNS} rows={page.data} keyOf={({ id }) => id} />
          <CursorPager page={page} />
        </>
      )}
    </Panel>
  );
}

function RuleButtons({ rule, onChange }: { rule: RuleRow; onChange: () => void }): VNode {
  const address = useScope().route(path`/api/v1/alerts/rules/${rule.id}`);
  const [dialog, setDialog] = useState<"edit" | "delete">();
  const close = (): void => setDialog(undefined);
  const { name, active } = rule;
  return (
    <div class="row">
      <ActionButton
        changes
        small
        icon="send"
        label={`Test ${name}`}
        action={() => post(`${address}/test`).then(() => toast("A test message is on its way"))}
      />
      <ActionButton
        changes
        small
        kind={active ? "plain" : "primary"}
        icon={active ? "pause" : "play"}
        label={`${active ? "Pause" : "Resume"} ${name}`}
        action={() => post(`${address}/${active ? "deactivate" : "activate"}`).then(onChange)}
      />
      <Button changes small icon="sliders" label={`Edit ${name}`} onClick={() => setDialog("edit")} />
      <Button changes small icon="close" label={`Delete ${name}`} onClick={() => setDialog("delete")} />
      {dialog === "edit" && <RuleDialog rule={rule} onSaved={onChange} onClose={close} />}
      {dialog === "delete" && (
        <FormDialog
          title={`Delete ${name}?`}
          description="Its undelivered messages are dropped."
          submitText="Delete rule"
          destructive
          onSubmit={() => send("DELETE", address).then(onChange)}
          onClose={close}
        />
      )}
    </div>
  );
}

export function AlertsPage(): VNode {
  const query = useQuery<{ data: RuleRow[] }>(useScope().route("/api/v1/alerts/rules"));
  const [isAdding, setAdding] = useState(false);
  const [secret, setSecret] = useState<string>();
  const rules = query.data?.data;
  const onAdded = (rule: RuleRow & { secret?: string }): void => {
    setSecret(rule.target.type === "webhook" ? rule.secret : undefined);
    query.refresh();
  };
  const columns: Column<RuleRow>[] = [
    { title: "Rule", cell: ({ name, active }) => (active ? name : `${name} (paused)`) },
    {
      title: "When",
      from: "medium",
      cell: ({ event, after }) => EVENT_TEXT[event] + (after ? ` (${after})` : ""),
    },
    {
      title: "Then",
      from: "wide",
      cell: ({ target }) => (
        <span class="soft">{target.type === "task" ? `Trigger ${target.task}` : target.origin}</span>
      ),
    },
    { title: "Actions", width: 164, cell: (rule) => <RuleButtons rule={rule} onChange={query.refresh} /> },
  ];
  return (
    <Page
      title="Alerts"
      description="Who is told when something goes wrong."
      actions={
        <Button changes kind="primary" icon="alerts" onClick={() => setAdding(true)}>
          New rule
        </Button>
      }
    >
      {secret && (
        <Callout tone="accent" icon="info" title="Copy the webhook's signing secret. It is not shown again.">
          <Command text={secret} />
        </Callout>
      )}
      <Panel title="Rules">
        {!rules ? (
          <Pending query={query} />
        ) : rules.length === 0 ? (
          <Empty icon="alerts" title="No rules yet">
            A rule calls a webhook, posts to Slack or triggers a task when runs fail, a queue waits or no
            runner is connected.
          </Empty>
        ) : (
          <Table label="Rules" columns={columns} rows={rules} keyOf={({ id }) => id} />
        )}
      </Panel>
      <Deliveries />
      {isAdding && <RuleDialog onSaved={onAdded} onClose={() => setAdding(false)} />}
    </Page>
  );
}
