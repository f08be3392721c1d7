import { Hono } from "hono";
import { z } from "zod";
import type { Database } from "../../database/connect.ts";
import {
  deleteMember,
  insertMember,
  issueInvitation,
  listMembers,
  lockAndCountMembers,
  type MemberRecord,
  type MemberRef,
  setMemberRole,
} from "../../database/members.ts";
import { inTransaction } from "../../database/provision.ts";
import { DAY, parseDuration } from "../../shared/durations.ts";
import { Failure, notFound } from "../../shared/failure.ts";
import { DEFAULT_INVITATION_LIFE, MAX_INVITATION_LIFE_MS, MAX_MEMBERS } from "../../shared/limits.ts";
import { MEMBER_ROLES } from "../../shared/members.ts";
import { Duration, Name } from "../../shared/schemas.ts";
import { readJson } from "../http/body.ts";
import { type AppContext, type AppEnv, originOf, query } from "../http/context.ts";
import { organizationInPath, pathParameter } from "./lookups.ts";

const Role = z.enum(MEMBER_ROLES);
const Invitation = z.strictObject({
  expiresIn: Duration.default(DEFAULT_INVITATION_LIFE)
    .transform((text) => parseDuration(text) ?? 0)
    .refine(
      (ms) => ms > 0 && ms <= MAX_INVITATION_LIFE_MS,
      `must be more than 0s and at most ${MAX_INVITATION_LIFE_MS / DAY}d`,
    ),
});
const NewMember = Invitation.extend({ name: z.string().trim().pipe(Name), role: Role });

async function memberInPath(c: AppContext, sql: Database): Promise<MemberRef> {
  return { organizationId: (await organizationInPath(c, sql)).id, id: pathParameter(c, "member") };
}

async function requireMember(sql: Database, { organizationId, id }: MemberRef): Promise<MemberRecord> {
  const [member] = await listMembers(sql, organizationId, id);
  if (!member) throw notFound("Member");
  return member;
}

async function invite(
  c: AppContext,
  sql: Database,
  member: MemberRef,
  lifeMs: number,
): Promise<MemberRecord & { invitationUrl: string }> {
  // Browsers send a fragment to no server, so it reaches no log.
  const invitationUrl = `${originOf(c)}/dashboard#invitation=${await issueInvitation(sql, member, lifeMs)}`;
  return { ...(await requireMember(sql, member)), invitationUrl };
}

export const memberRoutes = new Hono<AppEnv>()
  .get("/", async (c) =>
    c.json({ data: await query(c, async (sql) => listMembers(sql, (await organizationInPath(c, sql)).id)) }),
  )
  .post("/", async (c) => {
    const { expiresIn: lifeMs, ...member } = await readJson(c, NewMember);
    const invited = await query(c, (database) =>
      inTransaction(database, async (sql) => {
        const organizationId = (await organizationInPath(c, sql)).id;
        if ((await lockAndCountMembers(sql, organizationId)) >= MAX_MEMBERS) {
          throw new Failure(422, `An organization has at most ${MAX_MEMBERS} members`);
        }
        const id = await insertMember(sql, organizationId, member);
        if (!id) throw new Failure(409, `${member.name} is already a member. Make them a new link instead.`);
        return invite(c, sql, { organizationId, id }, lifeMs);
      }),
    );
    return c.json(invited, 201);
  })
  .post("/:member/invitation", async (c) => {
    const { expiresIn: lifeMs } = await readJson(c, Invitation);
    return c.json(await query(c, async (sql) => invite(c, sql, await memberInPath(c, sql), lifeMs)), 201);
  })
  .patch("/:member", async (c) => {
    const { role } = await readJson(c, z.strictObject({ role: Role }));
    const changed = await query(c, async (sql) => {
      const member = await memberInPath(c, sql);
      await setMemberRole(sql, member, role);
      return requireMember(sql, member);
    });
    return c.json(changed);
  })
  .delete("/:member", async (c) => {
    if (!(await query(c, async (sql) => deleteMember(sql, await memberInPath(c, sql)))))
      throw notFound("Member");
    return c.json({ id: c.req.param("member") });
  });
