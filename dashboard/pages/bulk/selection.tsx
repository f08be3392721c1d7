/** What a list of runs needs in order to cancel or replay some or all of them. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { RunCount } from "../../../shared/api-objects.ts";
import { formatCount } from "../../lib/format.ts";
import { post } from "../../lib/http.ts";
import { navigate, type SearchValues } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import type { Column } from "../../ui/table.tsx";
import { bulkFilterOf } from "./filter.ts";

export interface Selection {
  /** The list's `filter[…]` parameters. */
  parameters: SearchValues;
  ids: string[];
  set: (ids: string[]) => void;
}

/** It lasts from page to page, and is dropped when the filter changes. */
export function useSelection(parameters: SearchValues): Selection {
  const key = JSON.stringify(parameters);
  const [chosen, setChosen] = useState<{ key: string; ids: string[] }>();
  return { parameters, ids: chosen?.key === key ? chosen.ids : [], set: (ids) => setChosen({ key, ids }) };
}

export function selectionColumn({ ids, set }: Selection, rows: { id: string }[]): Column<{ id: string }> {
  const box = (label: string, some: string[]): VNode => {
    const checked = some.every((id) => ids.includes(id));
    const others = ids.filter((id) => !some.includes(id));
    return (
      <label class="tick-box">
        <input
          type="checkbox"
          aria-label={label}
          checked={checked}
          onChange={() => set(checked ? others : [...others, ...some])}
        />
      </label>
    );
  };
  const all = rows.map(({ id }) => id);
  return {
    title: "Select",
    control: box("Select this page", all),
    width: 40,
    cell: ({ id }) => box(`Select ${id}`, [id]),
  };
}

type Action = "replay" | "cancel";

const WORDING = {
  replay: ["Replay", "Each starts again as a new run, with the same payload and tags."],
  cancel: ["Cancel", "Each stops, with its unfinished children. A run that has finished stays as it is."],
} as const;

const runCount = (count: number): string => `${formatCount(count)} run${count === 1 ? "" : "s"}`;

function MatchCount({ parameters }: Pick<Selection, "parameters">): VNode {
  const { data } = useQuery<RunCount>(useScope().route("/api/v1/runs/count", parameters));
  if (!data) return <p class="soft">Counting…</p>;
  return <p>Matching now: {`${data.isExact ? "" : "more than "}${runCount(data.count)}`}</p>;
}

export function BulkButtons({ selection: { ids, parameters } }: { selection: Selection }): VNode {
  const { href, route } = useScope();
  const [action, setAction] = useState<Action>();
  const hasIds = ids.length > 0;
  const start = async (): Promise<void> => {
    const runs = hasIds ? { runIds: ids } : { filter: bulkFilterOf(parameters) };
    const { id } = await post<{ id: string }>(route("/api/v1/bulk-actions"), { action, ...runs });
    navigate(href(["bulk", id]));
  };
  const subject = hasIds ? `${ids.length} selected` : "all";
  return (
    <>
      <Button changes icon="replay" onClick={() => setAction("replay")}>{`Replay ${subject}`}</Button>
      <Button changes icon="stopped" onClick={() => setAction("cancel")}>{`Cancel ${subject}`}</Button>
      {action && (
        <FormDialog
          title={`${WORDING[action][0]} ${hasIds ? runCount(ids.length) : "every run that matches the filter"}?`}
          description={WORDING[action][1]}
          submitText={`${WORDING[action][0]} runs`}
          destructive={action === "cancel"}
          onSubmit={start}
          onClose={() => setAction(undefined)}
        >
          {!hasIds && <MatchCount parameters={parameters} />}
        </FormDialog>
      )}
    </>
  );
}
