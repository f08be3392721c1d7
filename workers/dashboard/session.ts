import type { MiddlewareHandler } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { acceptInvitation, findMembership, type Membership } from "../../database/members.ts";
import { DAY, SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import {
  DASHBOARD_LINK_LIFE_MS,
  DASHBOARD_SESSION_LIFE_MS,
  MEMBER_SESSION_LIFE_MS,
} from "../../shared/limits.ts";
import { unauthorized } from "../auth/public-tokens.ts";
import { signGrant, verifyGrant } from "../auth/signing.ts";
import { type AppContext, type AppEnv, originOf, query } from "../http/context.ts";

type GrantKind = "session" | "member" | "link";

interface MemberGrant {
  memberId: string;
  issuedAt: number;
}

/** Browsers share cookies between ports, and one machine may run several servers. */
function cookieName(c: AppContext): string {
  const { port } = new URL(c.req.url);
  return port ? `tideway_session_${port}` : "tideway_session";
}

function cookieOptions(c: AppContext): Parameters<typeof setCookie>[3] {
  return { path: "/dashboard", httpOnly: true, sameSite: "Strict", secure: c.req.url.startsWith("https:") };
}

/** The admin token is part of the signing key, so changing it ends every session and link. */
function purpose(c: AppContext, kind: GrantKind): string {
  return `dashboard-${kind}:${c.env.TIDEWAY_ADMIN_TOKEN}`;
}

function signedOut(reason: string): Failure {
  return new Failure(401, reason, { code: "signed_out" });
}

async function readGrant<Data = object>(
  c: AppContext,
  kind: GrantKind,
  grant: string,
): Promise<Data | undefined> {
  try {
    return await verifyGrant<Data>(c, purpose(c, kind), grant);
  } catch (error) {
    if (error instanceof Failure) return undefined;
    throw error;
  }
}

async function setSession(c: AppContext, kind: GrantKind, data: object, lifeMs: number): Promise<void> {
  const grant = await signGrant(c, purpose(c, kind), data, lifeMs);
  setCookie(c, cookieName(c), grant, { ...cookieOptions(c), maxAge: lifeMs / SECOND });
}

export function startAdminSession(c: AppContext): Promise<void> {
  return setSession(c, "session", {}, DASHBOARD_SESSION_LIFE_MS);
}

function setMemberSession(c: AppContext, memberId: string): Promise<void> {
  return setSession(
    c,
    "member",
    { memberId, issuedAt: Date.now() } satisfies MemberGrant,
    MEMBER_SESSION_LIFE_MS,
  );
}

export async function startMemberSession(c: AppContext, invitation: string): Promise<void> {
  const memberId = await query(c, (sql) => acceptInvitation(sql, invitation));
  if (!memberId)
    throw unauthorized("This invitation has been used, has expired or was revoked. Ask for a new link.");
  await setMemberSession(c, memberId);
}

export function endSession(c: AppContext): void {
  deleteCookie(c, cookieName(c), cookieOptions(c));
}

/**
 * The member who is signed in, or undefined for the admin. The member is read from Postgres each time, with no
 * cache, so that a revocation or a new role holds from the next request.
 */
export async function requireSession(c: AppContext): Promise<Membership | undefined> {
  const cookie = getCookie(c, cookieName(c)) ?? "";
  if (await readGrant(c, "session", cookie)) return undefined;
  const grant = await readGrant<MemberGrant>(c, "member", cookie);
  const member = grant && (await query(c, (sql) => findMembership(sql, grant.memberId)));
  if (!grant || !member) throw signedOut("Sign in to the dashboard first");
  // A member has no password with which to sign in again, so a session in use is renewed.
  if (Date.now() - grant.issuedAt > DAY) await setMemberSession(c, member.id);
  return member;
}

/** What a sign-in link carries in place of the admin token. */
export function issueTicket(c: AppContext): Promise<string> {
  return signGrant(c, purpose(c, "link"), {}, DASHBOARD_LINK_LIFE_MS);
}

export async function requireTicket(c: AppContext, ticket: string): Promise<void> {
  if (!(await readGrant(c, "link", ticket)))
    throw signedOut("This sign-in link has expired, or is for another server.");
}

export function isRead(c: AppContext): boolean {
  return c.req.method === "GET" || c.req.method === "HEAD";
}

function isFromDashboard(c: AppContext): boolean {
  // The browser's own verdict holds behind a proxy too, where our idea of the origin may be wrong.
  const site = c.req.header("sec-fetch-site");
  if (site) return site === "same-origin" || (isRead(c) && site === "none");
  const origin = c.req.header("origin");
  return origin ? origin === originOf(c) : isRead(c);
}

/** SameSite alone is not enough: another port or subdomain is the same site, and gets the cookie sent. */
export const sameOriginOnly: MiddlewareHandler<AppEnv> = (c, next) => {
  if (isFromDashboard(c)) return next();
  throw new Failure(403, "The dashboard takes requests only from its own origin", { code: "forbidden" });
};
