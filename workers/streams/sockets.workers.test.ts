import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { exports } from "cloudflare:workers";
import { afterEach, expect, test, vi } from "vitest";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { streamLog } from "../../durable-objects/stream-log/client.ts";
import { stubFor } from "../../durable-objects/support/rpc.ts";
import { ChunkWriter } from "../../sdk/streams/writer.ts";
import { jsonPacket } from "../../shared/packets.ts";
import { bindings, createStoredEnvironment } from "../../test/support/workers.ts";
import { outputAddress } from "./run-streams.ts";

afterEach(() => void vi.unstubAllGlobals());

/** The SDK's writer, in a Worker, once it has moved to its socket. */
async function writerOnSocket() {
  const environment = await createStoredEnvironment({ requestRate: 100_000 });
  const request = { task: "unserved", payload: jsonPacket({}) };
  const { id } = await engineFor(bindings, environment).trigger({ request });
  const address = outputAddress(environment, id, "out");
  const log = streamLog(bindings, address);
  const fetch = vi.fn((url: string, init: RequestInit) => exports.default.fetch(url, init));
  vi.stubGlobal("fetch", fetch);
  const writer = new ChunkWriter({
    path: `/realtime/v1/streams/${id}/self/out`,
    clientConfig: { baseURL: "https://tideway.test", accessToken: environment.secretKey },
    run: { id, attempt: 1 },
  });
  const store = (value: unknown, scope?: string) => (writer.push(value, scope), writer.flush());
  await vi.waitUntil(async () => {
    fetch.mockClear();
    await store("early");
    return fetch.mock.calls.length === 0;
  }, 10_000);
  const { nextSeq: fromSeq } = await log.peek();
  const values = async () =>
    (await log.page({ fromSeq })).records.flatMap(({ body }) => JSON.parse(body).data ?? []);
  const stub = stubFor(bindings.STREAM_LOG, environment, address.name);
  return { attempt: { runId: id, attempt: 1 }, log, fetch, store, values, stub };
}

test("the object hibernates under an idle socket, which then carries on", async () => {
  const { fetch, store, values, stub } = await writerOnSocket();
  await runInDurableObject(stub, () => {});
  await evictDurableObject(stub);
  await store("after");
  expect([await values(), fetch.mock.calls]).toEqual([["after"], []]);
});

test("an attempt that is replaced is refused on its open socket", async () => {
  const { attempt, log, store, values } = await writerOnSocket();
  await log.fence({ ...attempt, attempt: 2 });
  await expect(store("late")).rejects.toMatchObject({ status: 409, code: "stale_attempt" });
  expect(await values()).toEqual([]);
});

test("a socket's chunks keep their scopes, and a withdrawn scope writes no more", async () => {
  const { attempt, log, fetch, store, values } = await writerOnSocket();
  await Promise.all([store("a", "step"), store("b"), store("c", "step"), store("d", "other")]);
  await log.edit({ writer: attempt, edit: { type: "withdraw", scopes: ["step"] }, key: "edit" });
  expect(fetch).not.toHaveBeenCalled();
  await expect(store("e", "step")).rejects.toMatchObject({ code: "scope_withdrawn" });
  expect(await values()).toEqual(["b", "d"]);
});
