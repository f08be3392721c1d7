import { collectGrants, createOwner, grantKindOf, type Owner } from "../api/route-owner.ts";
import { nameOf, type Route } from "../api/route-table.ts";
import { NO_RATE_LIMIT } from "../support/batches.ts";
import { sampleFor } from "./samples.ts";
import { HEADER_TEXTS, spoiltBodies, URL_TEXTS } from "./spoil.ts";

/** Parameters and queries are as they go into the URL. */
export interface RouteRequest {
  route: Route;
  what: string;
  parameters: Record<string, string>;
  query: Record<string, string>;
  headers: Record<string, string>;
  json?: unknown;
  body?: () => string | Uint8Array;
}

export interface Target {
  owner: Owner;
  /** A request that the route admits and understands. */
  soundRequest(route: Route): RouteRequest;
}

/** A tenant with a run that is executing, and every kind of credential. */
export async function createTarget(): Promise<Target> {
  const limits = { ...NO_RATE_LIMIT, requestRate: 1_000_000 };
  // The admin routes get a tenant of their own, whose keys and limits they may ruin.
  const [owner, administered] = await Promise.all([createOwner({ limits }), createOwner()]);
  const grants = await collectGrants(owner);
  await startRun(owner);
  const page = { "sec-fetch-site": "same-origin" };
  const signedIn = await owner.fetch("/dashboard/api/session", {
    json: { ticket: grants.ticket },
    headers: page,
  });
  const cookie = signedIn.headers.getSetCookie()[0].split(";")[0];

  function soundRequest(route: Route): RouteRequest {
    const { json, query, headers } = sampleFor(nameOf(route));
    const grant = grants[grantKindOf(nameOf(route))!];
    const { values } = route.access === "admin" ? administered : owner;
    const known = { ...values, grant, apiUrl: owner.apiUrl, stream: "out" };
    const fill = <T>(value: T): T =>
      value && JSON.parse(JSON.stringify(value).replace(/\{(\w+)\}/g, (_, name) => known[name]));
    const credentials = { admin: owner.adminToken, "access token": owner.accessToken, signature: grant };
    const names = Array.from(route.path.matchAll(/\{\w+\}|\*/g), ([name]) => name);
    return {
      route,
      what: "as documented",
      parameters: Object.fromEntries(
        names.map((name) => [name, known[name.slice(1, -1)] ?? name.replace(/\W/g, "")]),
      ),
      query: { ...fill(query), ...(route.path.endsWith("snapshots") && { signature: grant }) },
      headers: {
        authorization: `Bearer ${credentials[route.access] ?? owner.secretKey}`,
        ...(json !== undefined && { "content-type": "application/json" }),
        ...(route.access === "cookie" && { cookie }),
        ...(route.path.startsWith("/dashboard") && page),
        ...headers,
      },
      json: fill(json),
    };
  }
  return { owner, soundRequest };
}

async function startRun({ call, fill, values }: Owner): Promise<void> {
  await call(fill("/api/v1/runs/{runId}/reschedule"), { delay: "0s" });
  for (let runId; runId !== values.runId; ) {
    const { dequeuedMessages } = await call("/engine/v1/dev/dequeue?held", { currentWorker: values.worker });
    runId = dequeuedMessages[0].run.id;
    values.snapshot = dequeuedMessages[0].snapshot.id;
  }
  const started = await call(fill("/engine/v1/dev/runs/{runId}/snapshots/{snapshot}/attempts/start"), {});
  values.snapshot = started.snapshot.id;
}

/** Every request that differs from the sound one in a single part. */
export function spoiltRequests(sound: RouteRequest): RouteRequest[] {
  const spoilt = (part: "parameters" | "query" | "headers", texts: string[]) =>
    Object.keys(sound[part]).flatMap((name) =>
      texts.map((text) => ({
        ...sound,
        what: `${part}.${name} = ${text.slice(0, 30)}`,
        [part]: { ...sound[part], [name]: text },
      })),
    );
  const bodies = sound.json === undefined || sound.route.method === "HEAD" ? [] : spoiltBodies(sound.json);
  return [
    ...spoilt("parameters", URL_TEXTS),
    ...spoilt("query", URL_TEXTS),
    ...spoilt("headers", HEADER_TEXTS),
    ...bodies.map(({ what, make }) => ({ ...sound, what, body: make })),
  ];
}

const given = (fields: Record<string, string>) => Object.entries(fields).filter(([, value]) => value !== "");

export function toHttp(apiUrl: string, { route, parameters, query, headers, json, body }: RouteRequest) {
  const path = route.path.replace(/\{\w+\}|\*/g, (name) => parameters[name]);
  const search = given(query).map((pair) => pair.join("="));
  const hasBody = json !== undefined && route.method !== "HEAD";
  return {
    url: `${apiUrl}${path}?${search.join("&")}`,
    method: route.method === "ALL" ? "POST" : route.method,
    headers: Object.fromEntries(given(headers)),
    body: hasBody ? (body?.() ?? `${JSON.stringify(json)}\n`) : undefined,
  };
}
