import { type Command, Option } from "commander";
import { DEFAULT_INVITATION_LIFE } from "../../shared/limits.ts";
import { type InvitedMember, MEMBER_ROLES, type Member } from "../../shared/members.ts";
import { CommandFailure } from "../failure.ts";
import { formatTable } from "../output.ts";
import { adminAction, list, type Report } from "./action.ts";
import type { AdminApi } from "./connection.ts";

async function memberPath(api: AdminApi, org: string, nameOrId: string): Promise<string[]> {
  const path = ["organizations", org, "members"];
  const member = (await list<Member>(api, ...path)).find(({ id, name }) => [id, name].includes(nameOrId));
  if (!member) throw new CommandFailure(`${org} has no member ${nameOrId}.`);
  return [...path, member.id];
}

function invitationReport(data: InvitedMember): Report {
  const { name, role, invitationUrl, invitationExpiresAt } = data;
  const text = `Send this link to ${name} (${role}). It works once, until ${invitationExpiresAt}.\n${invitationUrl}`;
  return { data, text };
}

export function addMemberCommands(admin: Command): void {
  const members = admin.command("members").description("the people who use an organization's dashboard");
  const lifeOption = (): Option =>
    new Option("--expires-in <duration>", "how long the link works").default(DEFAULT_INVITATION_LIFE);

  adminAction(members.command("list <org>").description("list the members"), async (api, org: string) => {
    const data = await list<Member>(api, "organizations", org, "members");
    const rows = data.map(({ id, name, role, signedInAt, invitationExpiresAt }) => ({
      id,
      name,
      role,
      "signed in": signedInAt,
      "link expires": invitationExpiresAt,
    }));
    return { data, text: formatTable(rows) };
  });
  adminAction(
    members
      .command("invite <org> <name>")
      .description("add a member, and print the link with which they sign in")
      .addOption(new Option("--role <role>", "what they may do").choices(MEMBER_ROLES).default("viewer"))
      .addOption(lifeOption()),
    async (api, org: string, name: string, { role, expiresIn }: { role: string; expiresIn: string }) =>
      invitationReport(await api("POST", ["organizations", org, "members"], { name, role, expiresIn })),
  );
  adminAction(
    members
      .command("link <org> <member>")
      .description("print a new link for a member, in place of any unused one")
      .addOption(lifeOption()),
    async (api, org: string, member: string, { expiresIn }: { expiresIn: string }) =>
      invitationReport(
        await api("POST", [...(await memberPath(api, org, member)), "invitation"], { expiresIn }),
      ),
  );
  adminAction(
    members.command("set-role <org> <member> <role>").description("make a member a viewer or an operator"),
    async (api, org: string, member: string, role: string) => ({
      data: await api("PATCH", await memberPath(api, org, member), { role }),
      text: `The role of ${member} is ${role}.`,
    }),
  );
  adminAction(
    members.command("revoke <org> <member>").description("remove a member, and end their sessions and link"),
    async (api, org: string, member: string) => ({
      data: await api("DELETE", await memberPath(api, org, member)),
      text: `Revoked ${member}.`,
    }),
  );
}
