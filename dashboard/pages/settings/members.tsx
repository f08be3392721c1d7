import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { InvitedMember, Member, MemberRole } from "../../../shared/members.ts";
import { post, send } from "../../lib/http.ts";
import { path, useScope } from "../../lib/scope.ts";
import { useAction } from "../../lib/use-action.ts";
import { useQuery } from "../../lib/use-query.ts";
import { ActionButton, Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { Segments, Select, TextField } from "../../ui/fields.tsx";
import { Page } from "../../ui/page.tsx";
import { Callout } from "../../ui/panel.tsx";
import { Command } from "../../ui/states.tsx";
import { type Look, Status } from "../../ui/status.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { Timestamp } from "../../ui/time.tsx";
import { toast, toastError } from "../../ui/toasts.tsx";
import { SETTINGS_REFRESH_MS, SettingsPanel } from "./settings-panel.tsx";

const ROLES = [
  ["viewer", "Viewer"],
  ["operator", "Operator"],
] as const;

function lookOf({ signedInAt, invitationExpiresAt }: Member): Look {
  if (signedInAt) return ["Joined", "success", "succeeded"];
  const isOpen = Date.parse(invitationExpiresAt ?? "") > Date.now();
  return isOpen ? ["Invited", "violet", "waiting"] : ["Link expired", "warning", "clock"];
}

function InviteDialog({
  invite,
  onClose,
}: {
  invite: (member: Pick<Member, "name" | "role">) => Promise<void>;
  onClose: () => void;
}): VNode {
  const [name, setName] = useState("");
  const [role, setRole] = useState<MemberRole>("viewer");
  return (
    <FormDialog
      title="Invite a member"
      description="A viewer can only look. An operator can also steer runs, and manage keys and variables."
      submitText="Make link"
      onSubmit={() => invite({ name, role })}
      onClose={onClose}
    >
      <TextField label="Name" required value={name} onChange={setName} />
      <div class="row">
        <Segments label="Role" value={role} options={ROLES} onChange={setRole} />
      </div>
    </FormDialog>
  );
}

export function MembersPage(): VNode {
  const { organization, organizationSlug } = useScope().environment;
  const members = path`/organizations/${organizationSlug}/members`;
  const query = useQuery<{ data: Member[] }>(members, SETTINGS_REFRESH_MS);
  const [isInviting, setInviting] = useState(false);
  const [invited, setInvited] = useState<InvitedMember>();
  const [revoking, setRevoking] = useState<Member>();
  const { start } = useAction(toastError);
  const invite = async (route: string, body?: object): Promise<void> => {
    setInvited(await post<InvitedMember>(route, body));
    query.refresh();
  };
  const setRole = async ({ id, name }: Member, role: string): Promise<void> => {
    await send("PATCH", `${members}/${id}`, { json: { role } });
    toast(`The role of ${name} is ${role}`);
    query.refresh();
  };
  const revoke = async ({ id, name }: Member): Promise<void> => {
    await send("DELETE", `${members}/${id}`);
    if (invited?.id === id) setInvited(undefined);
    toast(`Revoked ${name}`);
    query.refresh();
  };
  const columns: Column<Member>[] = [
    { title: "Name", cell: ({ name }) => <span class="cell-text">{name}</span> },
    { title: "Status", width: 130, from: "medium", cell: (member) => <Status look={lookOf(member)} /> },
    {
      title: "Role",
      width: 120,
      cell: (member) => (
        <Select
          label={`Role of ${member.name}`}
          value={member.role}
          options={ROLES}
          onChange={(role) => start(() => setRole(member, role))}
        />
      ),
    },
    {
      title: "Actions",
      width: 84,
      numeric: true,
      cell: (member) => (
        <span class="row">
          <ActionButton
            small
            label={`New link for ${member.name}`}
            action={() => invite(`${members}/${member.id}/invitation`)}
            icon="send"
          />
          <Button
            small
            kind="danger"
            icon="close"
            label={`Revoke ${member.name}`}
            onClick={() => setRevoking(member)}
          />
        </span>
      ),
    },
  ];
  return (
    <Page
      title="Members"
      description={`Who can open the environments of ${organization}.`}
      actions={<Button onClick={() => setInviting(true)}>Invite</Button>}
    >
      {invited?.invitationExpiresAt && (
        <Callout tone="success" icon="send" title={`Send this link to ${invited.name}`}>
          <div class="stack">
            <p>
              It works once, until <Timestamp at={invited.invitationExpiresAt} />, and will not be shown
              again.
            </p>
            <Command text={invited.invitationUrl} />
          </div>
        </Callout>
      )}
      <SettingsPanel
        query={query}
        blank="No members yet. Invite someone to share the dashboard without sharing the admin token."
        table={(rows) => <Table label="Members" columns={columns} rows={rows} keyOf={({ id }) => id} />}
      />
      {isInviting && (
        <InviteDialog invite={(member) => invite(members, member)} onClose={() => setInviting(false)} />
      )}
      {revoking && (
        <FormDialog
          title={`Revoke ${revoking.name}?`}
          description="They are signed out everywhere, and their link stops working. Keys that they have copied go on working until you replace them."
          submitText="Revoke"
          destructive
          onSubmit={() => revoke(revoking)}
          onClose={() => setRevoking(undefined)}
        />
      )}
    </Page>
  );
}
