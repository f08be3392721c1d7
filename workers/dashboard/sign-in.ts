import { Hono } from "hono";
import { z } from "zod";
import { DASHBOARD_LINK_LIFE_MS, MAX_SIGN_IN_BODY_BYTES } from "../../shared/limits.ts";
import { isSameSecret } from "../../shared/secrets.ts";
import { requireAdminToken } from "../auth/authenticate.ts";
import { unauthorized } from "../auth/public-tokens.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, originOf } from "../http/context.ts";
import {
  endSession,
  issueTicket,
  requireTicket,
  sameOriginOnly,
  startAdminSession,
  startMemberSession,
} from "./session.ts";

const SignInBody = z.union(
  [
    z.object({ adminToken: z.string() }),
    z.object({ ticket: z.string() }),
    z.object({ invitation: z.string() }),
  ],
  {
    error: "must have an adminToken, a ticket or an invitation",
  },
);

export const signInRoutes = new Hono<AppEnv>()
  .post("/sign-in-link", requireAdminToken, async (c) =>
    c.json({
      // Browsers send a fragment to no server, so it reaches no log.
      url: `${originOf(c)}/dashboard#sign-in=${await issueTicket(c)}`,
      expiresAt: new Date(Date.now() + DASHBOARD_LINK_LIFE_MS),
    }),
  )
  .post("/session", sameOriginOnly, async (c) => {
    const body = await readJson(c, SignInBody, MAX_SIGN_IN_BODY_BYTES);
    if ("invitation" in body) {
      await startMemberSession(c, body.invitation);
      return c.body(null, 204);
    }
    if ("ticket" in body) await requireTicket(c, body.ticket);
    else if (!isSameSecret(body.adminToken, c.env.TIDEWAY_ADMIN_TOKEN)) {
      throw unauthorized("That is not this server's admin token.");
    }
    await startAdminSession(c);
    return c.body(null, 204);
  })
  .delete("/session", sameOriginOnly, (c) => {
    endSession(c);
    return c.body(null, 204);
  });
