import { apiClientManager } from "@trigger.dev/core/v3";
import { auth, runs, tasks } from "@trigger.dev/sdk";
import { describe, expect, test } from "vitest";
import { auth as ourAuth, runs as ourRuns, tasks as ourTasks } from "../../sdk/index.ts";
import { MAX_INLINE_PACKET_BYTES, MAX_TRIGGER_BODY_BYTES } from "../../shared/limits.ts";
import { signPublicToken } from "../../shared/public-token.ts";
import { bearer, firstWhere, inEnvironment } from "./support.ts";

const forbidden = { status: 403 };
const TRIGGER = "/api/v1/tasks/idle/trigger";

describe.concurrent("reading with a public token", () => {
  test(
    "a run is readable by its id, its task or a tag, from either SDK's tokens",
    inEnvironment(async (env) => {
      const { id } = await tasks.trigger("idle", 1, { tags: ["user:7"] });
      const other = await tasks.trigger("other", 1);
      for (const read of [{ runs: id }, { tasks: "idle" }, { tags: ["nobody", "user:7"] }]) {
        for (const sdk of [auth, ourAuth]) {
          await env.as(await sdk.createPublicToken({ scopes: { read } }), async () => {
            expect((await runs.retrieve(id)).id).toBe(id);
            await expect(runs.retrieve(other.id)).rejects.toMatchObject(forbidden);
            await expect(runs.cancel(id)).rejects.toMatchObject(forbidden);
          });
        }
      }
    }),
  );

  test(
    "a handle's token reads its run, but not what the run's parent holds",
    inEnvironment(async (env) => {
      const parent = await tasks.trigger("idle", 1, { metadata: { secret: 1 }, tags: ["private"] });
      const response = await env.fetch(TRIGGER, { json: { options: { parentRunId: parent.id } } });
      const { id } = await response.json();
      await env.as(response.headers.get("x-trigger-jwt"), async () => {
        const shown = (await runs.retrieve(id)).relatedRuns.parent;
        expect([shown.id, shown.metadata, shown.tags]).toEqual([parent.id, undefined, []]);
        await expect(runs.retrieve(parent.id)).rejects.toMatchObject(forbidden);
      });
    }),
  );

  test(
    "a list or a subscription must stay within the scopes",
    inEnvironment(async (env) => {
      const mine = await tasks.trigger("idle", 1, { tags: ["mine"] });
      await tasks.trigger("idle", 1, { tags: ["theirs"] });
      await env.as(await auth.createPublicToken({ scopes: { read: { tags: "mine" } } }), async () => {
        expect((await runs.list({ tag: "mine" })).data).toMatchObject([{ id: mine.id }]);
        await expect(runs.list()).rejects.toMatchObject(forbidden);
        await expect(runs.list({ tag: ["mine", "theirs"] })).rejects.toMatchObject(forbidden);
        expect((await firstWhere(ourRuns.subscribeToRunsWithTag("mine"), Boolean)).id).toBe(mine.id);
        await expect(firstWhere(ourRuns.subscribeToRunsWithTag("theirs"), Boolean)).rejects.toMatchObject(
          forbidden,
        );
      });
    }),
  );

  test(
    "a stored payload is given by path only to a token for its run",
    inEnvironment(async (env) => {
      const [mine, other] = [
        await tasks.trigger("idle", "x".repeat(MAX_INLINE_PACKET_BYTES + 1)),
        await tasks.trigger("idle", 1),
      ];
      const [{ value }] = await (await env.fetch(`/realtime/v1/runs/${mine.id}?offset=-1`)).json();
      const ask = async (token) =>
        (await env.fetch(`/api/v1/packets/${value.payload}`, { headers: bearer(token) })).status;
      expect([await ask(mine.publicAccessToken), await ask(other.publicAccessToken)]).toEqual([200, 403]);
    }),
  );

  test(
    "a token's skipColumns override the subscriber's",
    inEnvironment(async (env) => {
      const { id } = await tasks.trigger("idle", "secret", { metadata: { shown: true } });
      const token = await ourAuth.createPublicToken({
        scopes: { read: { runs: true } },
        realtime: { skipColumns: ["payload"] },
      });
      const run = await env.as(token, () =>
        firstWhere(runs.subscribeToRun(id, { skipColumns: ["ttl"] }), Boolean),
      );
      expect([run.payload, run.metadata]).toEqual([undefined, { shown: true }]);
    }),
  );
});

describe.concurrent("triggering with a public token", () => {
  test(
    "a one-time token makes one run, however many use it at once",
    inEnvironment(async (env) => {
      const token = await auth.createTriggerPublicToken("idle");
      const send = (credential, key) =>
        env.fetch(TRIGGER, {
          json: {},
          headers: { ...bearer(credential), "x-trigger-request-idempotency-key": key },
        });
      const statuses = (await Promise.all(["a", "b", "c"].map((key) => send(token, key)))).map(
        ({ status }) => status,
      );
      expect(statuses.toSorted((a, b) => a - b)).toEqual([200, 422, 422]);
      expect((await send(token, "abc"[statuses.indexOf(200)])).status).toBe(200);

      const sameSignatureBytes =
        token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
      expect((await send(sameSignatureBytes, "d")).status).toBe(401);
      expect((await runs.list()).data).toHaveLength(1);
    }),
  );

  test(
    "a refused trigger does not use the token up, and tokens made together are distinct",
    inEnvironment(async (env) => {
      for (const token of await Promise.all([1, 2].map(() => ourAuth.createTriggerPublicToken("idle")))) {
        await env.as(token, async () => {
          await expect(tasks.trigger("other", 1)).rejects.toMatchObject(forbidden);
          await expect(tasks.trigger("idle", 1, { version: "none" })).rejects.toMatchObject({ status: 422 });
          const handle = await tasks.trigger("idle", 1);
          expect((await env.as(handle.publicAccessToken, () => runs.retrieve(handle))).payload).toBe(1);
        });
      }
    }),
  );

  test(
    "a token cannot adopt a parent, set a queue's limit or upload without bound",
    inEnvironment(async (env) => {
      const parent = await tasks.trigger("other", 1);
      const token = await auth.createTriggerPublicToken("idle", { multipleUse: true });
      const headers = bearer(token);
      for (const options of [
        { parentRunId: parent.id },
        { queue: { name: "shared", concurrencyLimit: 0 } },
      ]) {
        expect((await env.fetch(TRIGGER, { json: { options }, headers })).status).toBe(403);
      }
      const { presignedUrl } = await (
        await env.fetch("/api/v2/packets/p", { method: "PUT", headers })
      ).json();
      const upload = async (size) =>
        (await fetch(presignedUrl, { method: "PUT", body: new Uint8Array(size) })).status;
      expect([await upload(MAX_TRIGGER_BODY_BYTES), await upload(MAX_TRIGGER_BODY_BYTES + 1)]).toEqual([
        200, 413,
      ]);
    }),
  );
});

test.concurrent(
  "a token may upload exactly when it may trigger some task",
  inEnvironment(async (env) => {
    const upload = async (scope) => {
      const token = await signPublicToken(env.secretKey, { sub: env.environmentId, scopes: [scope] });
      return (await env.fetch("/api/v2/packets/p", { method: "PUT", headers: bearer(token) })).status;
    };
    const scopes = ["*:tasks:idle", "batchTrigger:tasks:idle", "trigger:runs", "read:tasks"];
    expect(await Promise.all(scopes.map(upload))).toEqual([200, 200, 403, 403]);
  }),
);

describe.concurrent("making tokens", () => {
  test(
    "the server mints one for up to 30 days",
    inEnvironment(async (env) => {
      const { id } = await tasks.trigger("idle", 1);
      const mint = (body) =>
        apiClientManager.clientOrThrow().createPublicToken({ scopes: [`read:runs:${id}`], ...body });
      const { token } = await mint({ expirationTime: "30 days" });
      expect((await env.as(token, () => runs.retrieve(id))).id).toBe(id);
      for (const body of [
        { expirationTime: "31d" },
        { expirationTime: 5 },
        { expirationTime: "soon" },
        { scopes: ["all"] },
      ]) {
        await expect(mint(body)).rejects.toMatchObject({ status: 400 });
      }
      await expect(env.as(token, () => mint({}))).rejects.toMatchObject(forbidden);
    }),
  );

  test(
    "withPublicToken narrows its own work and no other",
    inEnvironment(async () => {
      const [entered, outsideIsDone] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
      const inside = ourAuth.withPublicToken({ scopes: { read: { runs: true } } }, async () => {
        entered.resolve();
        await outsideIsDone.promise;
        return ourTasks.trigger("idle", 1);
      });
      await entered.promise;
      await ourTasks.trigger("idle", 1);
      outsideIsDone.resolve();
      await expect(inside).rejects.toMatchObject(forbidden);
    }),
  );

  test(
    "a blank id is refused rather than read as every id",
    inEnvironment(async () => {
      await expect(ourAuth.createPublicToken({ scopes: { read: { runs: [""] } } })).rejects.toThrow(/empty/);
    }),
  );

  test(
    "a subscription asks for a new token when its own has expired",
    inEnvironment(async (env) => {
      const { id, publicAccessToken } = await tasks.trigger("idle", 1);
      const accessToken = await ourAuth.createPublicToken({
        scopes: { read: { runs: id } },
        expirationTime: new Date(0),
      });
      const first = (refreshAccessToken) =>
        ourAuth.withAuth({ accessToken, refreshAccessToken }, () =>
          firstWhere(ourRuns.subscribeToRun(id), Boolean),
        );
      expect((await first(async () => publicAccessToken)).id).toBe(id);
      await expect(first(async () => accessToken)).rejects.toMatchObject({ status: 401 });
      expect((await env.fetch(`/api/v3/runs/${id}`, { headers: bearer(accessToken) })).status).toBe(401);
    }),
  );
});
