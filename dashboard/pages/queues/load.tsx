/** What queues and named limits have in common. */
import type { VNode } from "preact";
import type { Bound } from "../../../shared/api-objects.ts";
import { formatCount } from "../../lib/format.ts";
import { ActionButton } from "../../ui/button.tsx";
import { Progress } from "../../ui/progress.tsx";
import { type Look, Status } from "../../ui/status.tsx";
import type { Column } from "../../ui/table.tsx";
import { toast } from "../../ui/toasts.tsx";

interface Load {
  paused: boolean;
  running: number;
  queued: number;
}

function lookOf({ paused, running, queued }: Load): Look {
  if (paused) return ["Paused", "warning", "waiting"];
  if (running > 0) return ["Working", "active", "spinner"];
  return queued > 0 ? ["Backlog", "neutral", "clock"] : ["Idle", "neutral", "queued"];
}

function Count({ count }: { count: number }): VNode {
  return <span class={count === 0 ? "faint" : "strong"}>{formatCount(count)}</span>;
}

export function loadColumns(rows: Load[]): Column<Load>[] {
  const deepest = Math.max(...rows.map(({ queued }) => queued));
  return [
    { title: "Status", width: 110, from: "wide", cell: (row) => <Status look={lookOf(row)} /> },
    {
      title: "Depth",
      width: 160,
      from: "wide",
      cell: ({ queued }) => (
        <Progress
          label="Depth beside the deepest"
          total={deepest}
          shares={[{ label: "Queued", count: queued, tone: "accent" }]}
        />
      ),
    },
    { title: "Queued", width: 68, numeric: true, cell: ({ queued }) => <Count count={queued} /> },
    {
      title: "Executing",
      width: 96,
      numeric: true,
      from: "medium",
      cell: ({ running }) => <Count count={running} />,
    },
  ];
}

export function Limit({ bound: { current, override } }: { bound: Bound }): VNode {
  return (
    <span class="row">
      {override !== null && <span class="tag">override</span>}
      {current === null ? <span class="faint">None</span> : formatCount(current)}
    </span>
  );
}

interface PauseButtonProps {
  name: string;
  paused: boolean;
  send: (action: "pause" | "resume") => Promise<void>;
}

export function PauseButton({ name, paused, send }: PauseButtonProps): VNode {
  const verb = paused ? "Resume" : "Pause";
  const toggle = async (): Promise<void> => {
    await send(paused ? "resume" : "pause");
    toast(`${verb}d ${name}`);
  };
  return (
    <ActionButton
      changes
      small
      kind={paused ? "primary" : "plain"}
      icon={paused ? "play" : "pause"}
      label={`${verb} ${name}`}
      action={toggle}
    >
      {verb}
    </ActionButton>
  );
}
