import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { ALERT_EVENTS, type AlertEvent, type AlertRule } from "../../../shared/alerts.ts";
import { send, type Wire } from "../../lib/http.ts";
import { path, useScope } from "../../lib/scope.ts";
import { FormDialog } from "../../ui/dialog.tsx";
import { Select, TextField } from "../../ui/fields.tsx";

export type RuleRow = Wire<AlertRule>;

export const EVENT_TEXT: Record<AlertEvent, string> = {
  "run.failed": "A run ends badly",
  "error.new": "A new error appears",
  "queue.delayed": "A queue waits too long",
  "runners.absent": "No runner is connected",
};

const TARGETS = [
  ["webhook", "Call a webhook"],
  ["slack", "Post to Slack"],
  ["task", "Trigger a task"],
] as const;

function listOf(text: string): string[] | undefined {
  const items = text.split(",").flatMap((item) => item.trim() || []);
  return items.length > 0 ? items : undefined;
}

interface RuleDialogProps {
  /** Absent for a new rule. */
  rule?: RuleRow;
  onSaved: (rule: RuleRow & { secret?: string }) => void;
  onClose: () => void;
}

export function RuleDialog({ rule, onSaved, onClose }: RuleDialogProps): VNode {
  const { route } = useScope();
  const [form, setForm] = useState({
    name: rule?.name ?? "",
    event: (rule?.event ?? "run.failed") as string,
    type: (rule?.target.type ?? "webhook") as string,
    url: "",
    task: rule?.target.type === "task" ? rule.target.task : "",
    tasks: rule?.tasks?.join(", ") ?? "",
    queues: rule?.queues?.join(", ") ?? "",
    after: rule?.after ?? "5m",
    interval: rule?.interval ?? "5m",
  });
  const field = (name: keyof typeof form): { value: string; onChange: (value: string) => void } => ({
    value: form[name],
    onChange: (value) => setForm((last) => ({ ...last, [name]: value })),
  });
  const { name, event, type, url, task, interval } = form;
  const isAboutRuns = event !== "runners.absent";
  const lasts = event === "queue.delayed" || !isAboutRuns;
  const mayKeepUrl = rule?.target.type === type;
  const save = async (): Promise<void> => {
    const json = {
      name,
      event,
      interval,
      target: type === "task" ? { type, task } : url ? { type, url } : undefined,
      ...(lasts && { after: form.after }),
      ...(isAboutRuns && { tasks: listOf(form.tasks), queues: listOf(form.queues) }),
    };
    const address = route(rule ? path`/api/v1/alerts/rules/${rule.id}` : "/api/v1/alerts/rules");
    onSaved(await send(rule ? "PUT" : "POST", address, { json }));
  };
  return (
    <FormDialog
      title={rule ? "Edit rule" : "New rule"}
      description="What happens between two messages is gathered into the next."
      submitText="Save rule"
      onSubmit={save}
      onClose={onClose}
    >
      <TextField label="Name" required {...field("name")} />
      <div class="row wrap">
        <Select label="When" options={ALERT_EVENTS.map((it) => [it, EVENT_TEXT[it]])} {...field("event")} />
        <Select label="Then" options={TARGETS} {...field("type")} />
      </div>
      {type === "task" ? (
        <TextField label="Task to trigger" required {...field("task")} />
      ) : (
        <TextField
          label="URL"
          required={!mayKeepUrl}
          placeholder={mayKeepUrl ? "Unchanged" : "https://"}
          {...field("url")}
        />
      )}
      <div class="field-grid">
        {isAboutRuns && <TextField label="Only these tasks" placeholder="All" {...field("tasks")} />}
        {isAboutRuns && <TextField label="Only these queues" placeholder="All" {...field("queues")} />}
        {lasts && <TextField label="For longer than" required {...field("after")} />}
        <TextField label="At most once in" required {...field("interval")} />
      </div>
    </FormDialog>
  );
}
