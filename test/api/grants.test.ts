import { expect, test } from "vitest";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";

/** Collects each kind of grant with this key, and gives a function that tries them all. */
async function grantsOf({ fetch: call, projectRef }: TestEnvironment, key: string) {
  const headers = { authorization: `Bearer ${key}` };
  const json = async (path: string, method = "GET"): Promise<any> =>
    (await call(path, { method, headers })).json();
  const writer = (await call("/realtime/v1/sessions/chat/out", { method: "PUT", headers })).headers;
  const { variables } = await json(`/api/v1/projects/${projectRef}/envvars`);
  const { presignedUrl } = await json("/api/v1/sessions/chat/snapshot-url", "PUT");
  return async () => {
    const responses = await Promise.all([
      fetch(`${writer.get("x-s2-endpoint")}/streams/out/records`, {
        method: "POST",
        headers: { authorization: `Bearer ${writer.get("x-s2-access-token")}` },
        body: JSON.stringify({ records: [{ body: JSON.stringify({ data: 1, id: "one" }) }] }),
      }),
      fetch(`${variables.TRIGGER_OTEL_EXPORTER_OTLP_ENDPOINT}/v1/traces`, { method: "POST", body: "{}" }),
      fetch(presignedUrl, { method: "PUT", body: "{}" }),
    ]);
    return responses.map(({ status }) => status);
  };
}

test("grants to write a session or telemetry end with the key that asked for them", async () => {
  const environment = await createEnvironment();
  const triggerConfig = { basePayload: {} };
  const session = { type: "chat.agent", externalId: "chat", taskIdentifier: "agent", triggerConfig };
  expect((await environment.fetch("/api/v1/sessions", { json: session })).ok).toBe(true);
  const keys = `/admin/v1/environments/${environment.environmentId}/keys`;
  const admin = async (path: string, init = {}): Promise<any> => {
    const headers = { authorization: `Bearer ${environment.adminToken}` };
    return (await environment.fetch(keys + path, { headers, ...init })).json();
  };
  const [{ id: oldKeyId }] = (await admin("")).data;
  const tryOld = await grantsOf(environment, environment.secretKey);

  const { secretKey } = await admin("/rotate", { json: { grace: "1h" } });
  const tryNew = await grantsOf(environment, secretKey);
  expect(await tryOld()).toEqual([200, 200, 200]);

  await admin(`/${oldKeyId}`, { method: "DELETE" });
  expect(await tryOld()).toEqual([401, 401, 401]);
  expect(await tryNew()).toEqual([200, 200, 200]);
});
