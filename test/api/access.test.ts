import { SignJWT, UnsecuredJWT } from "jose";
import { beforeAll, describe, expect, test } from "vitest";
import { signPublicToken, TOKEN_AUDIENCE, TOKEN_ISSUER } from "../../shared/public-token.ts";
import { app } from "../../workers/app.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { collectGrants, createOwner, grantKindOf, type Owner, PRIVATE, RULE } from "./route-owner.ts";
import {
  allowedOriginOf,
  isDestructive,
  mapInTurn,
  nameOf,
  ROUTES,
  type Route,
  shapeOf,
} from "./route-table.ts";

/** Parameters that name something of the owner's, which another tenant must not find. */
const OWNED =
  /\{(runId|batchId|tokenId|scheduleId|bulkId|ruleId|session|queue|limit|idempotencyKey|projectRef|version)\}/;

/** These answer a stranger without looking the run up, and do nothing with it. */
const INERT = [/logs\/debug$/, /\/heartbeat$/];
/** Here even the owner finds nothing, since the run is neither executing nor finished, nor the session saved. */
const NOTHING_YET = [
  /\/errors\/\{errorId\}$/,
  /\/result$/,
  /\/results$/,
  /GET .*\/snapshot$/,
  /DELETE .*\/endpoints$/,
  /\/session-claim$/,
];
/** An upload is not yet for a task, so any scope that triggers will do. */
const ANY_TRIGGER_SCOPE = [/PUT \/api\/v2\/packets/];

let owner: Owner;
let stranger: TestEnvironment;
let values: Owner["values"];
let fill: Owner["fill"];
let stateBefore: unknown;

const matches = (patterns: RegExp[], route: Route) => patterns.some((pattern) => pattern.test(nameOf(route)));
const withAccess = (...kinds: string[]) => ROUTES.filter((route) => kinds.includes(route.access));

function token(scopes: string[], { key = owner.secretKey, expiry = "1h" as string | number } = {}) {
  return signPublicToken(key, { sub: owner.environmentId, scopes: scopes.map(fill) }, expiry);
}

/** One body that suits nearly every route, so that a request gets as far as its access check allows. */
function bodyFor({ method, path }: Route, ticket: string) {
  if (method === "GET" || method === "HEAD") return undefined;
  if (path.endsWith("/items")) return "";
  if (path.endsWith("/{limit}/override")) return JSON.stringify({ total: 9 });
  if (path.includes("/envvars/")) return JSON.stringify({ name: "NEW", value: "changed", variables: {} });
  return JSON.stringify({
    ...(!path.endsWith("/replay") && {
      task: "task",
      taskIdentifier: "task",
      taskIdentifiers: ["task"],
    }),
    items: [{ task: "task" }],
    runCount: 1,
    type: path.includes("sessions") ? "chat" : "id",
    triggerConfig: { basePayload: {} },
    action: "pause",
    ...(path.includes("/alerts/") && RULE),
    concurrencyLimit: 9,
    cron: "0 0 2 1 *",
    deduplicationKey: "another",
    delay: "2h",
    date: "2h",
    tags: ["changed"],
    metadata: { changed: true },
    scopes: ["read:runs"],
    streamId: "stream",
    session: values.session,
    io: "in",
    attempt: 1,
    records: [{ body: "{}" }],
    callingRunId: values.runId,
    ticket,
    completion: { ok: true, id: values.runId, outputType: "application/json" },
  });
}

/** A route that takes a signature gets the credential in each place where one can go. */
async function call(route: Route, credential?: string) {
  const grant = (route.access === "signature" && credential) || values.grant;
  const path = fill(route.path.replace("{grant}", grant)).replace("*", "anything");
  const response = await fetch(`${owner.apiUrl}${path}?tags=tag&attempt=1&url=none&signature=${grant}`, {
    method: route.method === "ALL" ? "POST" : route.method,
    redirect: "manual",
    body: bodyFor(route, grant),
    headers: {
      ...(credential && { authorization: `Bearer ${credential}` }),
      "content-type": route.path.endsWith("/items") ? "application/x-ndjson" : "application/json",
      "x-client-id": "client",
      // As the dashboard's own page would, so that its routes get as far as the cookie.
      "sec-fetch-site": "same-origin",
      origin: owner.apiUrl,
    },
  });
  const isStream = response.headers.get("content-type")?.includes("event-stream");
  const text = isStream ? ((await response.body.cancel()) ?? "") : await response.text();
  return { status: response.status, text, cors: response.headers.get("access-control-allow-origin") };
}

/** Each route for which `isRight` is false, with the answer that it gave. */
async function offenders(routes: Route[], credentialFor, isRight) {
  expect(routes).not.toEqual([]);
  const answers = await mapInTurn(routes, async (route) => call(route, await credentialFor(route)));
  return routes.flatMap((route, index) => {
    const { status, text, cors } = answers[index];
    const isReadable = cors === allowedOriginOf(route);
    return isRight(status, route, text) && isReadable
      ? []
      : [`${nameOf(route)}: ${status} ${text.slice(0, 120)}`];
  });
}

const refusedWith = (expected: number) => (status, _route, text) =>
  status === expected && !text.includes(PRIVATE);

/** Official clients retry an upload's 404, so an unknown batch is a 422 there. */
const isNotFound = (status, text) => status === 404 || (status === 422 && text.includes('"not_found"'));

async function ownersState() {
  const paths = [
    "v3/runs/{runId}",
    "v1/waitpoints/tokens",
    "v1/schedules",
    "v1/queues",
    "v1/concurrency-limits",
    "v1/sessions",
    "v3/batches/{batchId}",
    "../v1/stream/name",
  ];
  const texts = await Promise.all(
    paths.map(async (path) => (await owner.fetch(`/api/${fill(path)}`)).text()),
  );
  return texts.map((text) => text.replace(/storage\/v1\/[^"]+/, ""));
}

beforeAll(async () => {
  [owner, stranger] = await Promise.all([createOwner(), createEnvironment()]);
  ({ values, fill } = owner);
  stateBefore = await ownersState();
});

test("docs/api.md lists exactly the routes of the app", () => {
  // Middleware is registered for all methods, and takes `next`.
  const served = app.routes
    .filter((route) => route.method !== "ALL" || route.handler.length < 2)
    .map(shapeOf);
  expect(ROUTES.map(shapeOf).toSorted()).toEqual([...new Set(served)].toSorted());
  const kinds = ["scope", "key", "signature", "access token", "admin", "cookie", "open", "refused"];
  expect(withAccess(...kinds)).toEqual(ROUTES);
});

describe("every guarded route answers 401 to", () => {
  const guarded = withAccess("scope", "key", "signature", "access token", "admin", "cookie");
  const claims = () => ({
    sub: owner.environmentId,
    pub: true,
    scopes: ["admin"],
    iss: TOKEN_ISSUER,
    aud: TOKEN_AUDIENCE,
    exp: 2 ** 32,
  });

  test.for([
    ["no credential", () => undefined],
    ["an unknown key", () => `${owner.secretKey}x`],
    ["an expired token", () => token(["admin"], { expiry: 1 })],
    ["a token signed with another tenant's key", () => token(["admin"], { key: stranger.secretKey })],
    [
      "a token signed with HS512",
      () => new SignJWT(claims()).setProtectedHeader({ alg: "HS512" }).sign(Buffer.from(owner.secretKey)),
    ],
    ["an unsigned token", () => new UnsecuredJWT(claims()).encode()],
  ])("%s", async ([, make]) => {
    const credential = await make();
    expect(await offenders(guarded, () => credential, refusedWith(401))).toEqual([]);
  });

  test("a signature that was made for another purpose", async () => {
    for (const [kind, grant] of Object.entries(await collectGrants(owner))) {
      const others = withAccess("signature").filter((route) => grantKindOf(nameOf(route)) !== kind);
      expect(await offenders(others, () => grant, refusedWith(401))).toEqual([]);
    }
  });

  test("a credential of another kind", async () => {
    for (const [kinds, credential] of [
      [["signature", "access token", "admin", "cookie"], owner.secretKey],
      [["scope", "key", "signature", "access token", "cookie"], owner.adminToken],
      [["scope", "key", "signature", "admin", "cookie"], owner.accessToken],
    ]) {
      expect(await offenders(withAccess(...(kinds as string[])), () => credential, refusedWith(401))).toEqual(
        [],
      );
    }
  });
});

describe("403 answers a public token", () => {
  test("on a route for secret keys, whatever its scopes", async () => {
    const widest = await token(["admin"]);
    expect(await offenders(withAccess("key"), () => widest, refusedWith(403))).toEqual([]);
  });

  test.for([
    ["without scopes", () => []],
    [
      "for another action",
      ([action, ...rest]) => [[action === "read" ? "write" : "read", ...rest].join(":")],
    ],
    ["for another type", ([action, , ...id]) => [[action, "other", ...id].join(":")]],
    ["for another id", ([action, type]) => [`${action}:${type}:other`]],
  ])("%s", async ([name, change]) => {
    const routes = withAccess("scope").filter(
      (route) => !/another (id|type)/.test(name) || !matches(ANY_TRIGGER_SCOPE, route),
    );
    const wrong = (route) => token(route.scopes.flatMap((scope) => change(scope.split(":"))));
    expect(await offenders(routes, wrong, refusedWith(403))).toEqual([]);
  });

  test.for([0, 1])("that lacks scope %i of the two that a route needs", async (missing) => {
    const routes = withAccess("scope").filter((route) => route.scopes.length > 1);
    const partial = (route) => token(route.scopes.toSpliced(missing, 1));
    expect(await offenders(routes, partial, refusedWith(403))).toEqual([]);
  });
});

test("another tenant finds nothing of the owner's", async () => {
  const findsNothing = (status, route, text) =>
    !text.includes(PRIVATE) &&
    (OWNED.test(route.path) && !matches(INERT, route) ? isNotFound(status, text) : status < 500);
  expect(await offenders(withAccess("scope", "key"), () => stranger.secretKey, findsNothing)).toEqual([]);
  const widest = await signPublicToken(stranger.secretKey, {
    sub: stranger.environmentId,
    scopes: ["admin"],
  });
  expect(await offenders(withAccess("scope"), () => widest, findsNothing)).toEqual([]);
  // The project is all that two of its environments share.
  const unshared = withAccess("scope", "key").filter(({ path }) => !path.includes("{projectRef}"));
  expect(await offenders(unshared, () => owner.environments.prod.secretKey, findsNothing)).toEqual([]);
  expect(await offenders(withAccess("access token"), () => stranger.accessToken, findsNothing)).toEqual([]);
});

test("none of those requests changed anything", async () => {
  expect(await ownersState()).toEqual(stateBefore);
});

test("open routes need no credential, and refused ones say so", async () => {
  expect(
    await offenders(
      withAccess("open"),
      () => undefined,
      (status) => status < 400 || status === 404,
    ),
  ).toEqual([]);
  expect(await offenders(withAccess("refused"), () => owner.secretKey, refusedWith(422))).toEqual([]);
});

// Without this, a refusal above might come from a mistyped path or a missing fixture.
test("the documented credential is admitted, and finds what the stranger did not", async () => {
  const credentialFor = (route) =>
    ({ key: owner.secretKey, "access token": owner.accessToken })[route.access] ?? token(route.scopes);
  const isAdmitted = (status, route) =>
    ![401, 403].includes(status) && status < 500 && (status !== 404 || matches(NOTHING_YET, route));
  const routes = withAccess("scope", "key", "access token");
  for (const isLast of [false, true]) {
    const some = routes.filter((route) => isDestructive(route) === isLast);
    expect(await offenders(some, credentialFor, isAdmitted)).toEqual([]);
  }
});
