import { newId, randomText } from "../shared/ids.ts";
import type { Member, MemberRole } from "../shared/members.ts";
import { sha256Hex } from "../shared/text.ts";
import type { Database } from "./connect.ts";

export type MemberRecord = Pick<Member, "id" | "name" | "role"> & {
  createdAt: Date;
  signedInAt: Date | null;
  invitationExpiresAt: Date | null;
};

export interface MemberRef {
  organizationId: string;
  id: string;
}

export type Membership = MemberRef & Pick<Member, "name" | "role">;

const INVITATION_LENGTH = 40;

/** Newest last. With an id, that member alone. */
export async function listMembers(
  sql: Database,
  organizationId: string,
  id?: string,
): Promise<MemberRecord[]> {
  return sql<MemberRecord[]>`
    SELECT id, name, role, created_at AS "createdAt", signed_in_at AS "signedInAt",
      invitation_expires_at AS "invitationExpiresAt"
    FROM members
    WHERE organization_id = ${organizationId} ${id === undefined ? sql`` : sql`AND id = ${id}`}
    ORDER BY created_at, id`;
}

export async function findMembership(sql: Database, id: string): Promise<Membership | undefined> {
  const [row] = await sql<Membership[]>`
    SELECT id, organization_id AS "organizationId", name, role FROM members WHERE id = ${id}`;
  return row;
}

/** Keeps others from adding members until the transaction ends, and counts those that there are. */
export async function lockAndCountMembers(sql: Database, organizationId: string): Promise<number> {
  await sql`SELECT FROM organizations WHERE id = ${organizationId} FOR NO KEY UPDATE`;
  return (await sql`SELECT FROM members WHERE organization_id = ${organizationId}`).count;
}

/** Gives the new id, or undefined if the name is taken. */
export async function insertMember(
  sql: Database,
  organizationId: string,
  { name, role }: Pick<Member, "name" | "role">,
): Promise<string | undefined> {
  const [row] = await sql<{ id: string }[]>`
    INSERT INTO members (id, organization_id, name, role)
    VALUES (${newId("member")}, ${organizationId}, ${name}, ${role})
    ON CONFLICT (organization_id, name) DO NOTHING
    RETURNING id`;
  return row?.id;
}

export async function setMemberRole(sql: Database, member: MemberRef, role: MemberRole): Promise<void> {
  await sql`
    UPDATE members SET role = ${role} WHERE organization_id = ${member.organizationId} AND id = ${member.id}`;
}

export async function deleteMember(sql: Database, { organizationId, id }: MemberRef): Promise<boolean> {
  const { count } = await sql`DELETE FROM members WHERE organization_id = ${organizationId} AND id = ${id}`;
  return count > 0;
}

/** Replaces the member's open invitation, if any. Only a hash is kept, so this is the one sight of it. */
export async function issueInvitation(sql: Database, member: MemberRef, lifeMs: number): Promise<string> {
  const invitation = randomText(INVITATION_LENGTH);
  await sql`
    UPDATE members
    SET invitation_hash = ${await sha256Hex(invitation)},
        invitation_expires_at = now() + ${lifeMs}::float8 * interval '1 millisecond'
    WHERE organization_id = ${member.organizationId} AND id = ${member.id}`;
  return invitation;
}

/** Gives the member's id. One statement finds the invitation and uses it up, so only one of two at once gets it. */
export async function acceptInvitation(sql: Database, invitation: string): Promise<string | undefined> {
  const [row] = await sql<{ id: string }[]>`
    UPDATE members SET invitation_hash = NULL, invitation_expires_at = NULL, signed_in_at = now()
    WHERE invitation_hash = ${await sha256Hex(invitation)} AND invitation_expires_at > now()
    RETURNING id`;
  return row?.id;
}
