/** Who may call the dashboard's routes. The rules go by method and path, so a new route is guarded by default. */
import type { MiddlewareHandler } from "hono";
import { findMembership } from "../../database/members.ts";
import { Failure, notFound } from "../../shared/failure.ts";
import { MEMBER_RECHECK_MS } from "../../shared/limits.ts";
import { hasRole, type Role } from "../../shared/members.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import { type Tenant, tenantById } from "../auth/key-cache.ts";
import { type AppContext, type AppEnv, query } from "../http/context.ts";
import { hideCredentials } from "./hide-credentials.ts";
import { isRead, requireSession } from "./session.ts";

export function roleOf(c: AppContext): Role {
  return c.var.member?.role ?? "admin";
}

export function requireRole(c: AppContext, needed: Role): void {
  if (hasRole(roleOf(c), needed)) return;
  const message = `Only an ${needed} can do this, and your role is ${roleOf(c)}.`;
  throw new Failure(403, message, { code: "forbidden" });
}

export function onlyFor(needed: Role): MiddlewareHandler<AppEnv> {
  return (c, next) => {
    requireRole(c, needed);
    return next();
  };
}

/** To a member, another organization's environment is one that does not exist. */
export async function tenantOf(c: AppContext): Promise<Tenant> {
  const tenant = await tenantById(c, parseWith(Name, c.req.param("environmentId"), "environment id"));
  const { member } = c.var;
  if (!tenant || (member && member.organizationId !== tenant.environment.organization.id)) {
    throw notFound("Environment");
  }
  return tenant;
}

/** A stream can stay open long after the request that was checked, so it is checked again as it flows. */
function whileMember(c: AppContext, id: string): TransformStream<Uint8Array, Uint8Array> {
  let checkedAt = Date.now();
  return new TransformStream({
    async transform(bytes, controller) {
      if (Date.now() - checkedAt >= MEMBER_RECHECK_MS) {
        const member = await query(c, (sql) => findMembership(sql, id));
        if (member?.role !== roleOf(c)) return controller.terminate();
        checkedAt = Date.now();
      }
      controller.enqueue(bytes);
    },
  });
}

export const signedIn: MiddlewareHandler<AppEnv> = async (c, next) => {
  const member = await requireSession(c);
  c.set("member", member);
  if (!isRead(c)) requireRole(c, "operator");
  await next();
  if (!member || !c.res.body) return;
  let body: ReadableStream<Uint8Array> = c.res.body;
  if (c.res.headers.get("content-type")?.includes("event-stream")) {
    body = body.pipeThrough(whileMember(c, member.id));
  }
  c.res = new Response(member.role === "viewer" ? hideCredentials(body) : body, c.res);
  c.res.headers.delete("content-length");
};
