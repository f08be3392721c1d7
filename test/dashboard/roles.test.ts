/** Every route in docs/api.md, which test/api/access.test.ts holds to be all of them, as each kind of member. */
import { beforeAll, describe, expect, test } from "vitest";
import { createOwner, type Owner, PRIVATE } from "../api/route-owner.ts";
import { isDestructive, mapInTurn, nameOf, ROUTES, type Route } from "../api/route-table.ts";
import { sampleFor } from "../fuzz/samples.ts";
import { createEnvironment } from "../support/server.ts";
import { signIn, signInAs } from "./support.ts";

const VARIABLE = "the-value-of-a-variable";
const FORWARDER = "/dashboard/api/environments/{environment}";

const own = ROUTES.filter(({ access, method }) => access === "cookie" && method !== "ALL");
const outside = ROUTES.filter(({ access }) => !["cookie", "open", "refused"].includes(access));
const forwarded = outside.map((route) => ({ ...route, path: FORWARDER + route.path }));
const inside = [...own, ...forwarded];

const isRead = ({ method }: Route) => method === "GET" || method === "HEAD";
const isForAdmin = ({ path }: Route) => path.startsWith("/dashboard/api/organizations");
const holdsSecrets = ({ path }: Route) =>
  /^\/(keys|variables)|snapshot-url$/.test(path.replace(FORWARDER, ""));

let owner: Owner;
let secrets: string[];

async function call(route: Route, cookie: string) {
  const { json = {}, query = {} } = sampleFor(nameOf(route)) as { json?: unknown; query?: object };
  const search = Object.entries(query).flatMap(([name, value]) => (value ? [`${name}=${value}`] : []));
  const response = await fetch(owner.apiUrl + owner.fill(`${route.path}?${search.join("&")}`), {
    method: route.method,
    headers: { cookie, origin: owner.apiUrl },
    body: isRead(route) ? undefined : owner.fill(JSON.stringify(json)),
  });
  const isStream = response.headers.get("content-type")?.includes("event-stream");
  const text = isStream ? ((await response.body.cancel()) ?? "") : await response.text();
  return { status: response.status, text };
}

async function offenders(routes: Route[], { cookie }: { cookie: string }, isRight) {
  expect(routes).not.toEqual([]);
  const found = await mapInTurn(routes, async (route) => {
    const { status, text } = await call(route, cookie);
    return (await isRight(status, text, route)) ? [] : [`${nameOf(route)}: ${status} ${text.slice(0, 120)}`];
  });
  return found.flat();
}

const answers = (expected: number) => (status: number) => status === expected;

beforeAll(async () => {
  owner = await createOwner();
  const admin = await signIn(owner);
  const body = JSON.stringify({ value: VARIABLE });
  const set = await admin.call(`/environments/${owner.environmentId}/variables/NAME`, {
    method: "PUT",
    body,
  });
  expect(set.status).toBe(200);
  const { url } = await owner.call(owner.fill("/api/v1/waitpoints/tokens/{tokenId}"));
  secrets = [VARIABLE, owner.secretKey, owner.accessToken, owner.adminToken, url.split("/").at(-1), "whsec_"];
});

describe.each(["viewer", "operator"])("any %s", (role) => {
  test("opens nothing outside the dashboard, and manages no members", async () => {
    const member = await signInAs(owner, role);
    const isRefused = (status, _text, { access }) =>
      status === 401 || (access === "signature" && status === 400);
    const others = outside.filter(({ path }) => path !== "/dashboard/api/session");
    expect(await offenders(others, member, isRefused)).toEqual([]);
    expect(await offenders(own.filter(isForAdmin), member, answers(403))).toEqual([]);
  });

  test("of another organization finds nothing", async () => {
    const stranger = await createEnvironment();
    const member = await signInAs(stranger, role);
    const findsNothing = (status, text, route) =>
      ![PRIVATE, owner.environmentId, ...secrets].some((secret) => text.includes(secret)) &&
      (route.path === "/dashboard/api/environments" || status === 403 || status === 404);
    expect(await offenders(inside, member, findsNothing)).toEqual([]);
    const listed = await (await member.call("/environments")).json();
    expect(new Set(listed.map(({ id }) => id))).toEqual(
      new Set(Object.values(stranger.environments).map(({ id }) => id)),
    );
  });
});

test("a viewer is refused every change and every route for secrets", async () => {
  const routes = inside.filter((route) => !isRead(route) || holdsSecrets(route));
  expect(await offenders(routes, await signInAs(owner, "viewer"), answers(403))).toEqual([]);
});

test("a viewer reads all else that the admin does, and no secret", async () => {
  const admin = await signIn(owner);
  const routes = inside.filter((route) => isRead(route) && !holdsSecrets(route) && !isForAdmin(route));
  const isRight = async (status, text, route) =>
    status === (await call(route, admin.cookie)).status && !secrets.some((secret) => text.includes(secret));
  expect(await offenders(routes, await signInAs(owner, "viewer"), isRight)).toEqual([]);
});

test("an operator is admitted to everything in their organization's environments", async () => {
  const operator = await signInAs(owner, "operator");
  const scope = `/environments/${owner.environmentId}`;
  expect(await (await operator.call(`${scope}/keys`)).text()).toContain(owner.secretKey);
  expect(await (await operator.call(`${scope}/variables`)).text()).toContain(VARIABLE);
  const isAdmitted = (status, text) =>
    ![401, 403].includes(status) && status < 500 && !text.includes("Environment not found");
  const routes = inside.filter((route) => !isForAdmin(route) && route.access !== "signature");
  for (const isLast of [false, true]) {
    const some = routes.filter((route) => isDestructive(route) === isLast);
    expect(await offenders(some, operator, isAdmitted)).toEqual([]);
  }
});
