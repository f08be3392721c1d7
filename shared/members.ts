export const MEMBER_ROLES = ["viewer", "operator"] as const;

export type MemberRole = (typeof MEMBER_ROLES)[number];

/** What a dashboard session may do. `admin` is whoever signed in with the admin token or its link. */
export type Role = MemberRole | "admin";

const RANKS: Record<Role, number> = { viewer: 0, operator: 1, admin: 2 };

/** Each role may do all that the one below it may. */
export function hasRole(role: Role, needed: Role): boolean {
  return RANKS[role] >= RANKS[needed];
}

/** As the admin API sends it, with times as ISO text. */
export interface Member {
  id: string;
  name: string;
  role: MemberRole;
  createdAt: string;
  /** When they last accepted an invitation. */
  signedInAt: string | null;
  /** Null once the invitation has been accepted. */
  invitationExpiresAt: string | null;
}

export type InvitedMember = Member & { invitationUrl: string };
