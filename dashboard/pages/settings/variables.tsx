import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { send } from "../../lib/http.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { JsonField, TextField } from "../../ui/fields.tsx";
import { Page } from "../../ui/page.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { toast } from "../../ui/toasts.tsx";
import { Secret } from "./secret.tsx";
import { SETTINGS_REFRESH_MS, SettingsPanel } from "./settings-panel.tsx";

interface Variable {
  name: string;
  value: string;
}

interface VariableDialogProps {
  /** Absent for a new one. */
  variable: Variable | undefined;
  takenNames: string[];
  onDone: () => void;
  onClose: () => void;
}

function VariableDialog({ variable, takenNames, onDone, onClose }: VariableDialogProps): VNode {
  const { route } = useScope();
  const [name, setName] = useState(variable?.name ?? "");
  const [value, setValue] = useState(variable?.value ?? "");
  const save = async (): Promise<void> => {
    if (!variable && takenNames.includes(name)) throw new Error(`${name} exists already. Edit it instead.`);
    await send("PUT", route(path`/variables/${name}`), { json: { value } });
    toast(`Saved ${name}`);
    onDone();
  };
  return (
    <FormDialog
      title={variable ? `Edit ${name}` : "Add a variable"}
      description="It is stored encrypted, and tasks read it from process.env."
      submitText="Save"
      onSubmit={save}
      onClose={onClose}
    >
      {!variable && (
        <TextField label="Name" required value={name} onChange={(text) => setName(text.trim())} />
      )}
      <JsonField label="Value" rows={3} value={value} onChange={setValue} />
    </FormDialog>
  );
}

export function VariablesPage(): VNode {
  const { route } = useScope();
  const query = useQuery<{ data: Variable[] }>(route("/variables"), SETTINGS_REFRESH_MS);
  const [editing, setEditing] = useState<Variable | "new">();
  const [deleting, setDeleting] = useState<string>();
  const remove = async (name: string): Promise<void> => {
    await send("DELETE", route(path`/variables/${name}`));
    toast(`Deleted ${name}`);
    query.refresh();
  };
  const columns: Column<Variable>[] = [
    { title: "Name", cell: ({ name }) => <span class="mono cell-text">{name}</span> },
    { title: "Value", cell: (variable) => <Secret {...variable} /> },
    {
      title: "Actions",
      width: 84,
      numeric: true,
      cell: (variable) => (
        <span class="row">
          <Button small icon="sliders" label={`Edit ${variable.name}`} onClick={() => setEditing(variable)} />
          <Button
            small
            kind="danger"
            icon="close"
            label={`Delete ${variable.name}`}
            onClick={() => setDeleting(variable.name)}
          />
        </span>
      ),
    },
  ];
  return (
    <Page
      title="Variables"
      description="The environment variables of this environment's tasks."
      actions={<Button onClick={() => setEditing("new")}>Add variable</Button>}
    >
      <SettingsPanel
        query={query}
        blank="No variables yet."
        table={(rows) => <Table label="Variables" columns={columns} rows={rows} keyOf={({ name }) => name} />}
      />
      {editing && (
        <VariableDialog
          variable={editing === "new" ? undefined : editing}
          takenNames={query.data?.data.map(({ name }) => name) ?? []}
          onDone={query.refresh}
          onClose={() => setEditing(undefined)}
        />
      )}
      {deleting && (
        <FormDialog
          title={`Delete ${deleting}?`}
          description="Its value cannot be brought back."
          submitText="Delete"
          destructive
          onSubmit={() => remove(deleting)}
          onClose={() => setDeleting(undefined)}
        />
      )}
    </Page>
  );
}
