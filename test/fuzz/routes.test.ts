// FUZZ_EFFORT=Infinity sends every spoilt request, and FUZZ_SEED picks another sample of them.
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { runNumberOf } from "../../shared/ids.ts";
import { allowedOriginOf, isDestructive, mapInTurn, nameOf, ROUTES } from "../api/route-table.ts";
import { createTarget, type RouteRequest, spoiltRequests, type Target, toHttp } from "./requests.ts";

const SEED = Number(process.env.FUZZ_SEED ?? 1);
const EFFORT = Number(process.env.FUZZ_EFFORT ?? 0.4);
const HANG_MS = 60_000;

let target: Target;

beforeAll(async () => {
  target = await createTarget();
});

/** Each request whose answer is not right, or that no browser could read. */
async function offenders(requests: RouteRequest[], isRight: (status: number) => boolean): Promise<string[]> {
  const faults = await mapInTurn(requests, async (request) => {
    const { url, ...init } = toHttp(target.owner.apiUrl, request);
    const label = `${nameOf(request.route)}, ${request.what}`;
    try {
      const response = await fetch(url, {
        ...init,
        redirect: "manual",
        signal: AbortSignal.timeout(HANG_MS),
      });
      const isEndless = response.headers.get("content-type")?.includes("event-stream");
      const text = isEndless ? await response.body?.cancel() : await response.text();
      const isReadable =
        response.headers.get("access-control-allow-origin") === allowedOriginOf(request.route);
      return isRight(response.status) && isReadable
        ? []
        : `${label}: ${response.status} ${text?.slice(0, 120)}`;
    } catch (error) {
      return `${label}: ${String((error as Error).cause ?? error)}`;
    }
  });
  return faults.flat();
}

/** A route with more parts to spoil gets a larger share. */
function sampleOf(requests: RouteRequest[]): RouteRequest[] {
  const numRuns = Math.ceil(EFFORT * Math.sqrt(requests.length));
  if (numRuns >= requests.length) return requests;
  const indexes = fc.sample(fc.nat(requests.length - 1), {
    seed: SEED + requests.length,
    numRuns,
    unbiased: true,
  });
  return indexes.map((index) => requests[index]);
}

const soundRequests = (isLast: boolean) =>
  ROUTES.filter((route) => isDestructive(route) === isLast).map((route) => target.soundRequest(route));

const suitsAnExecutingRun = ({ route }: RouteRequest) => !route.path.endsWith("/reschedule");
const isUnderstood = (status: number) => status < 500 && ![400, 401, 403, 413, 415].includes(status);

test.for([
  ["that keep what they touch", false],
  ["that end it", true],
] as const)(
  "routes %s answer any spoilt request without a fault",
  { timeout: 600_000 },
  async ([, isLast]) => {
    const sound = soundRequests(isLast);
    const spoilt = sound.flatMap((request) => sampleOf(spoiltRequests(request)));
    // Otherwise the spoilt ones might all be refused for one reason, and reach nothing.
    expect.soft(await offenders(sound.filter(suitsAnExecutingRun), isUnderstood)).toEqual([]);
    expect.soft(await offenders(spoilt, (status) => status < 500)).toEqual([]);
  },
);

test("whatever was accepted can be read, and is all in Postgres", async () => {
  const { owner } = target;
  const reads = soundRequests(false).filter(({ route }) => route.method === "GET");
  expect(await offenders(reads, (status) => status < 500)).toEqual([]);

  // Run numbers have no gaps, so a record that Postgres refused would leave one.
  await owner.call("/api/v1/runs");
  const [{ count, last }] = await owner.query(
    (sql) => sql`
      SELECT count(*)::int, max(id) AS last FROM runs WHERE environment_id = ${owner.environmentId}`,
  );
  expect(count).toBe(runNumberOf(last));
});

test("no prototype has gained a property", async () => {
  const response = await target.owner.fetch("/api/v1/tasks/task/trigger", { json: { options: {} } });
  expect(await response.json()).toMatchObject({ isCached: false });
});
