import { afterAll, beforeAll, expect, test } from "vitest";
import { sessions } from "../../sdk/index.ts";
import { inEnvironment } from "../api/support.ts";
import { agentOf, CHAT_ID, openChat, savedLines, testModel } from "../chat/support.ts";
import { startServer } from "../support/server.ts";
import { append, recordsOf, STREAMS, startSession } from "./support.ts";

let server: Awaited<ReturnType<typeof startServer>>;
beforeAll(async () => void (server = await startServer({ vars: { CLOSED_SESSION_RETENTION: "100ms" } })));
afterAll(() => server.stop());

const onOwnServer = (body: Parameters<typeof inEnvironment>[0]) =>
  inEnvironment(body, {}, () => server.createEnvironment());

test(
  "a chat goes on through a crash of the server in the middle of an answer",
  onOwnServer(async (env) => {
    const { model, next, calls } = testModel();
    const agent = agentOf(model);
    await env.serve(agent);
    await startSession("other");
    const repeat = async () => (await append(env, "other/in", "once", { "x-part-id": "p" })).json();
    const acknowledged = await repeat();
    const { page } = openChat(env, agent);
    const first = page.sendMessage({ text: "one" });
    const call = (await next()).say("A");
    await page.shows("assistant: A");

    await server.kill();
    call.say("B").finish();
    await server.restart();
    await first;
    const second = page.sendMessage({ text: "two" });
    (await next()).say("C").finish();
    await second;
    expect(page.lines).toEqual(["user: one", "assistant: AB", "user: two", "assistant: C"]);
    expect(await savedLines(env, CHAT_ID)).toEqual(page.lines);
    expect(calls).toHaveLength(2);
    expect(await repeat()).toEqual(acknowledged);
    expect(await recordsOf(env, "other/in")).toHaveLength(1);
  }),
);

test(
  "closed and expired sessions are purged, and their external ids stay taken",
  onOwnServer(async (env) => {
    await startSession("open");
    await startSession("closed");
    await env.fetch("/api/v1/sessions/closed/snapshot", { method: "PUT", body: "history" });
    await startSession("expired", { expiresAt: new Date() });
    await sessions.close("closed");
    const statuses = () =>
      Promise.all(
        ["closed/snapshot", "expired", "open"].map(
          async (path) => (await env.fetch(`/api/v1/sessions/${path}`)).status,
        ),
      );
    await expect.poll(statuses, { timeout: 60_000 }).toEqual([404, 404, 200]);
    expect((await sessions.list()).data.map(({ externalId }) => externalId)).toEqual(["open"]);
    expect(await (await env.fetch(`${STREAMS}/closed/out`)).text()).toContain("[DONE]");
    await expect(startSession("closed")).rejects.toMatchObject({ status: 409 });
  }),
);
