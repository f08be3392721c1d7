import { runs as officialRuns } from "@trigger.dev/sdk";
import { afterAll, beforeAll, expect, test } from "vitest";
import { auth, runs, tasks } from "../../sdk/index.ts";
import { bearer, firstWhere, inEnvironment } from "../api/support.ts";
import { range } from "../support/batches.ts";
import { startEdgeServer } from "./server.ts";

let server: Awaited<ReturnType<typeof startEdgeServer>>;
beforeAll(async () => {
  server = await startEdgeServer({ vars: { RUN_ENGINE_REQUEST_BUDGET: "20" } });
});
afterAll(() => server?.stop());

const onServer = (body) => inEnvironment(body, {}, () => server.createEnvironment());
const write = (env, id, n) =>
  env.fetch(`/api/v1/runs/${id}/metadata`, { method: "PUT", json: { metadata: { n } } });

async function engineRequests() {
  const { requests, messages } = (await server.edge.report()).objects.RunEngine;
  return requests + messages;
}

test(
  "a crowd's first requests, access checks and stream reads cost the engine a handful",
  onServer(async (env) => {
    const { id } = await tasks.trigger("idle", 1, { tags: ["page"] });
    const headers = bearer(await auth.createPublicToken({ scopes: { read: { tags: ["page"] } } }));
    const paths = [
      `/realtime/v1/runs/${id}?offset=-1`,
      "/realtime/v1/runs?tags=page&offset=-1",
      `/api/v3/runs/${id}`,
      `/realtime/v1/streams/${id}/words`,
    ];
    const before = await engineRequests();
    const statuses = await Promise.all(
      range(120).map(async (index) => {
        const response = await env.fetch(paths[index % paths.length], { headers });
        await response.body.cancel();
        return response.status;
      }),
    );
    expect(new Set(statuses)).toEqual(new Set([200]));
    expect((await engineRequests()) - before).toBeLessThan(15);
  }),
);

test(
  "subscribers read their own writes and never go back, while hubs and the engine restart",
  onServer(async (env) => {
    const { id } = await tasks.trigger("idle", 1, { tags: ["t"] });
    const LAST = 6;
    const follow = async (updates) => {
      const seen = [];
      await firstWhere(updates, (run) => seen.push(run.metadata?.n ?? 0) && seen.at(-1) === LAST);
      expect(seen).toEqual([...new Set(seen)].toSorted((a, b) => a - b));
    };
    const disturb = async () => {
      for (let n = 1; n <= LAST; n++) {
        if (n % 2 === 0) await server.edge.restart(n === 4 ? "SubscriptionHub" : "RunEngine");
        expect((await write(env, id, n)).status).toBe(200);
        expect((await firstWhere(runs.subscribeToRun(id), Boolean)).metadata).toEqual({ n });
      }
    };
    const subscriptions = [runs, officialRuns].flatMap((sdk) => [
      sdk.subscribeToRun(id),
      sdk.subscribeToRunsWithTag("t"),
    ]);
    await Promise.all([...subscriptions.map(follow), disturb()]);
  }),
);

test(
  "over its budget the engine refuses reads and not triggers, and both SDKs get their answer",
  onServer(async (env) => {
    const { id } = await tasks.trigger("idle", 1);
    const responses = await Promise.all(
      range(200).map((index) =>
        index % 4
          ? env.fetch(`/api/v3/runs/${id}`)
          : env.fetch("/api/v1/tasks/idle/trigger", { json: { payload: 1 } }),
      ),
    );
    expect(responses.filter((_, index) => index % 4 === 0).every(({ ok }) => ok)).toBe(true);
    expect(await responses.find(({ status }) => status === 429).json()).toMatchObject({
      code: "engine_busy",
    });
    expect(await Promise.all([runs.retrieve(id), officialRuns.retrieve(id)])).toMatchObject([{ id }, { id }]);
  }),
);
