import type { VNode } from "preact";
import type { Query } from "../../lib/use-query.ts";
import { Panel } from "../../ui/panel.tsx";
import { Pending } from "../../ui/states.tsx";

export const SETTINGS_REFRESH_MS = 15_000;

interface SettingsPanelProps<Row> {
  query: Query<{ data: Row[] }>;
  blank: string;
  table: (rows: Row[]) => VNode;
}

/** A list that is short enough to come whole. */
export function SettingsPanel<Row>({ query, blank, table }: SettingsPanelProps<Row>): VNode {
  const rows = query.data?.data;
  return (
    <Panel>
      {!rows ? <Pending query={query} /> : rows.length > 0 ? table(rows) : <p class="panel-blank">{blank}</p>}
    </Panel>
  );
}
