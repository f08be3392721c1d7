import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { DEFAULT_KEY_GRACE } from "../../../shared/limits.ts";
import { post, send } from "../../lib/http.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useQuery } from "../../lib/use-query.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { TextField } from "../../ui/fields.tsx";
import { Page } from "../../ui/page.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { Ago } from "../../ui/time.tsx";
import { toast } from "../../ui/toasts.tsx";
import { Secret } from "./secret.tsx";
import { SETTINGS_REFRESH_MS, SettingsPanel } from "./settings-panel.tsx";

interface Key {
  id: string;
  secretKey: string;
  createdAt: string;
  expiresAt: string | null;
}

export function KeysPage(): VNode {
  const { route } = useScope();
  const query = useQuery<{ data: Key[] }>(route("/keys"), SETTINGS_REFRESH_MS);
  const [isRotating, setRotating] = useState(false);
  const [grace, setGrace] = useState<string>(DEFAULT_KEY_GRACE);
  const [revoking, setRevoking] = useState<Key>();
  const rotate = async (): Promise<void> => {
    await post(route("/keys/rotate"), { grace });
    toast("Made a new key");
    query.refresh();
  };
  const revoke = async ({ id }: Key): Promise<void> => {
    await send("DELETE", route(path`/keys/${id}`));
    toast("Revoked the key");
    query.refresh();
  };
  const columns: Column<Key>[] = [
    { title: "Secret key", cell: ({ secretKey }) => <Secret name="the key" value={secretKey} /> },
    {
      title: "Created",
      width: 100,
      numeric: true,
      from: "medium",
      cell: ({ createdAt }) => <Ago at={createdAt} />,
    },
    {
      title: "Ends",
      width: 84,
      numeric: true,
      cell: ({ expiresAt }) => (expiresAt ? <Ago at={expiresAt} /> : "Never"),
    },
    {
      title: "Actions",
      width: 96,
      numeric: true,
      cell: (key) => (
        <Button small kind="danger" onClick={() => setRevoking(key)}>
          Revoke
        </Button>
      ),
    },
  ];
  return (
    <Page
      title="API keys"
      description="What your servers and runners send as TRIGGER_SECRET_KEY."
      actions={<Button onClick={() => setRotating(true)}>New key</Button>}
    >
      <SettingsPanel
        query={query}
        blank="Every key has been revoked, so nothing can call this environment. Make a new key."
        table={(keys) => <Table label="API keys" columns={columns} rows={keys} keyOf={({ id }) => id} />}
      />
      {isRotating && (
        <FormDialog
          title="Make a new key"
          description="The other keys end after the grace period. Give your servers and runners the new one before then."
          submitText="Make key"
          onSubmit={rotate}
          onClose={() => setRotating(false)}
        >
          <TextField
            label="Grace period"
            note="Such as 0s, 30m or 2d."
            required
            value={grace}
            onChange={setGrace}
          />
        </FormDialog>
      )}
      {revoking && (
        <FormDialog
          title="Revoke this key?"
          description={`The key that ends in ${revoking.secretKey.slice(-4)} stops working, with the public tokens that it signed and the runners that use it.`}
          submitText="Revoke key"
          destructive
          onSubmit={() => revoke(revoking)}
          onClose={() => setRevoking(undefined)}
        />
      )}
    </Page>
  );
}
