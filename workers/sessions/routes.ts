import { Hono } from "hono";
import { z } from "zod";
import { listSessions } from "../../database/sessions.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { unsupported } from "../../shared/failure.ts";
import { SESSION_TOKEN_TTL_MS } from "../../shared/limits.ts";
import { Name } from "../../shared/schemas.ts";
import { SESSION_STATUSES, type Session, streamKeyOf } from "../../shared/session.ts";
import { authenticate, isAllowed, mintToken, requireScope, requireSecretKey } from "../auth/authenticate.ts";
import { callerIdentity } from "../auth/trigger-access.ts";
import { readJson } from "../http/body.ts";
import { type AppEnv, query, requestIdentity } from "../http/context.ts";
import {
  commaList,
  cursorPage,
  queryParameter,
  readPeriod,
  readRange,
  refuseOtherFilters,
  TextList,
} from "../http/listing.ts";
import { authorizeSession } from "./access.ts";
import { s2Routes } from "./s2-routes.ts";
import { CloseSessionBody, ContinueSessionBody, CreateSessionBody, UpdateSessionBody } from "./schemas.ts";
import { sessionSnapshotRoutes } from "./snapshot-routes.ts";
import { sessionStreamRoutes } from "./stream-routes.ts";

function present(session: Session): object {
  const dates = (["createdAt", "updatedAt", "closedAt", "expiresAt"] as const).map((name) => {
    const time = session[name];
    return [name, time === null ? null : new Date(time)];
  });
  return { ...session, revision: undefined, ...Object.fromEntries(dates) };
}

export const sessionRoutes = new Hono<AppEnv>()
  .route("/", sessionStreamRoutes)
  .route("/", s2Routes)
  .route("/", sessionSnapshotRoutes)

  .post("/api/v1/sessions", async (c) => {
    const caller = await authenticate(c);
    // The answer carries a token for any session whose external id is given, so a scope for the task alone is
    // not enough.
    requireScope(caller, "write", [["sessions"]]);
    if (caller.claims?.otu) throw unsupported("one-time tokens for creating sessions");
    const body = await readJson(c, CreateSessionBody);
    const task = ["tasks", body.taskIdentifier] as const;
    if (!isAllowed(caller, "trigger", [task])) requireScope(caller, "write", [task]);
    const { region, externalDeploymentId, ...triggerConfig } = body.triggerConfig;
    if (region || externalDeploymentId)
      throw unsupported(`the session option "${region ? "region" : "externalDeploymentId"}"`);

    const engine = engineFor(c.env, caller.environment);
    const { session, isCached } = await engine.createSession({
      ...body,
      triggerConfig,
      identity: callerIdentity(c, caller),
    });
    const scopes = ["read", "write"].map((action) => `${action}:sessions:${streamKeyOf(session)}`);
    const publicAccessToken = await mintToken(caller, scopes, SESSION_TOKEN_TTL_MS);
    return c.json(
      { ...present(session), runId: session.currentRunId, publicAccessToken, isCached },
      isCached ? 200 : 201,
    );
  })

  .get("/api/v1/sessions", async (c) => {
    const caller = await authenticate(c);
    requireScope(caller, "read", [["sessions"]]);
    refuseOtherFilters(c, ["type", "taskIdentifier", "tags", "status", "externalId"]);
    const range = readRange(c);
    const filter = {
      types: queryParameter(c, "filter[type]", TextList),
      tasks: queryParameter(c, "filter[taskIdentifier]", TextList),
      tags: queryParameter(c, "filter[tags]", TextList),
      statuses: queryParameter(c, "filter[status]", commaList(z.enum(SESSION_STATUSES))),
      externalId: queryParameter(c, "filter[externalId]", Name),
      ...readPeriod(c),
    };
    await engineFor(c.env, caller.environment).flushed();
    const page = await query(c, (sql) => listSessions(sql, caller.environment.id, filter, range));
    const { records, pagination } = cursorPage(page, range);
    return c.json({ data: records.map(present), pagination });
  })

  .get("/api/v1/sessions/:session", async (c) => {
    const caller = await authenticate(c);
    const ref = await authorizeSession(c, caller, "read");
    return c.json(present(await engineFor(c.env, caller.environment).getSession({ ref })));
  })

  .patch("/api/v1/sessions/:session", async (c) => {
    const caller = await authenticate(c);
    const ref = await authorizeSession(c, caller, "admin");
    const body = await readJson(c, UpdateSessionBody);
    return c.json(present(await engineFor(c.env, caller.environment).updateSession({ ...body, ref })));
  })

  .post("/api/v1/sessions/:session/close", async (c) => {
    const caller = await authenticate(c);
    const ref = await authorizeSession(c, caller, "admin");
    const body = await readJson(c, CloseSessionBody);
    return c.json(present(await engineFor(c.env, caller.environment).closeSession({ ...body, ref })));
  })

  .post("/api/v1/sessions/:session/end-and-continue", async (c) => {
    const caller = requireSecretKey(await authenticate(c));
    const ref = await authorizeSession(c, caller, "write");
    const { callingRunId, externalDeploymentId } = await readJson(c, ContinueSessionBody);
    if (externalDeploymentId) throw unsupported('the session option "externalDeploymentId"');
    const engine = engineFor(c.env, caller.environment);
    return c.json(await engine.continueSession({ ref, callingRunId, identity: requestIdentity(c) }));
  });
