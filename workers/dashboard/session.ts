import type { MiddlewareHandler } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { DASHBOARD_LINK_LIFE_MS, DASHBOARD_SESSION_LIFE_MS } from "../../shared/limits.ts";
import { signGrant, verifyGrant } from "../auth/signing.ts";
import { type AppContext, type AppEnv, originOf } from "../http/context.ts";

/** Browsers share cookies between ports, and one machine may run several servers. */
function cookieName(c: AppContext): string {
  const { port } = new URL(c.req.url);
  return port ? `tideway_session_${port}` : "tideway_session";
}

function cookieOptions(c: AppContext): Parameters<typeof setCookie>[3] {
  return { path: "/dashboard", httpOnly: true, sameSite: "Strict", secure: c.req.url.startsWith("https:") };
}

/** The admin token is part of the signing key, so changing it ends every session and link. */
function purpose(c: AppContext, kind: "session" | "link"): string {
  return `dashboard-${kind}:${c.env.TIDEWAY_ADMIN_TOKEN}`;
}

async function requireGrant(
  c: AppContext,
  kind: "session" | "link",
  grant: string,
  refusal: string,
): Promise<void> {
  try {
    await verifyGrant(c, purpose(c, kind), grant);
  } catch (error) {
    throw error instanceof Failure ? new Failure(401, refusal, { code: "signed_out" }) : error;
  }
}

export async function startSession(c: AppContext): Promise<void> {
  const grant = await signGrant(c, purpose(c, "session"), {}, DASHBOARD_SESSION_LIFE_MS);
  setCookie(c, cookieName(c), grant, { ...cookieOptions(c), maxAge: DASHBOARD_SESSION_LIFE_MS / SECOND });
}

export function endSession(c: AppContext): void {
  deleteCookie(c, cookieName(c), cookieOptions(c));
}

export function requireSession(c: AppContext): Promise<void> {
  return requireGrant(c, "session", getCookie(c, cookieName(c)) ?? "", "Sign in to the dashboard first");
}

/** What a sign-in link carries in place of the admin token. */
export function issueTicket(c: AppContext): Promise<string> {
  return signGrant(c, purpose(c, "link"), {}, DASHBOARD_LINK_LIFE_MS);
}

export function requireTicket(c: AppContext, ticket: string): Promise<void> {
  return requireGrant(c, "link", ticket, "This sign-in link has expired, or is for another server.");
}

function isFromDashboard(c: AppContext): boolean {
  const isRead = c.req.method === "GET" || c.req.method === "HEAD";
  // The browser's own verdict holds behind a proxy too, where our idea of the origin may be wrong.
  const site = c.req.header("sec-fetch-site");
  if (site) return site === "same-origin" || (isRead && site === "none");
  const origin = c.req.header("origin");
  return origin ? origin === originOf(c) : isRead;
}

/** SameSite alone is not enough: another port or subdomain is the same site, and gets the cookie sent. */
export const sameOriginOnly: MiddlewareHandler<AppEnv> = (c, next) => {
  if (isFromDashboard(c)) return next();
  throw new Failure(403, "The dashboard takes requests only from its own origin", { code: "forbidden" });
};
