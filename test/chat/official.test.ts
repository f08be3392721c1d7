import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { chat as officialChat } from "@trigger.dev/sdk/ai";
import { TriggerChatTransport as OfficialTransport } from "@trigger.dev/sdk/chat";
import { expect } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { chat } from "../../sdk/ai/index.ts";
import { runs, sessions } from "../../sdk/index.ts";
import { it } from "../sessions/support.ts";
import { startOfficialCli } from "../support/official-cli.ts";
import {
  agentOf,
  CHAT_ID,
  ChatPage,
  currentRunId,
  echoModel,
  openChat,
  reloadChat,
  runReaches,
  savedLines,
  testModel,
  transportOptions,
} from "./support.ts";

it("the official transport talks to Tideway's agent", async (env) => {
  const { model, next } = testModel();
  const agent = agentOf(model, { maxTurns: 2, onTurnStart: () => chat.store.set("not a part") });
  await env.serve(agent);
  const open = (options: object = {}, messages: any[] = []) => {
    const startSession = officialChat.createStartSessionAction("agent");
    const transport = new OfficialTransport({ ...transportOptions(env, "agent"), startSession, ...options });
    return { transport, page: new ChatPage({ id: CHAT_ID, transport, messages }) };
  };

  const before = open();
  void before.page.sendMessage({ text: "one" });
  const call = (await next()).say("A");
  await before.page.shows("assistant: A");
  const saved = { [CHAT_ID]: before.transport.getSession(CHAT_ID) };
  before.transport.dispose();

  const { page, transport } = open({ sessions: saved }, before.page.messages);
  const resumed = page.resumeStream();
  call.say("B").finish();
  await resumed;
  expect(page.lines).toEqual(["user: one", "assistant: AB"]);

  void page.sendMessage({ text: "two" });
  (await next()).say("cut");
  await page.shows("assistant: cut");
  await page.stop();
  const third = page.sendMessage({ text: "three" });
  (await next()).say("in a new run").finish();
  await third;
  expect(page.lines.slice(2)).toEqual([
    "user: two",
    "assistant: cut",
    "user: three",
    "assistant: in a new run",
  ]);
  expect(await savedLines(env)).toEqual(page.lines);
  expect(page.lastMessage!.parts.map(({ type }) => type)).toEqual(["step-start", "text"]);

  await sessions.close(CHAT_ID, { reason: "done" });
  await page.sendMessage({ text: "four" });
  expect(transport.sessionClosedReason(CHAT_ID)).toBe("done");
});

it("Tideway's transport talks to an official agent under trigger.dev dev, whose chat Tideway's agent can take over", async (env) => {
  const agent = { id: "official-agent" };
  const cli = await startOfficialCli({
    environment: env,
    project: join(import.meta.dirname, "official"),
    env: { NODE_OPTIONS: `--import ${pathToFileURL(packagePath("dist/sdk/preload.js")).href}` },
  });
  try {
    const before = openChat(env, agent);
    await before.page.sendMessage({ text: "one" });
    expect(before.page.lines, cli.output()).toEqual(["user: one", "assistant: heard one"]);
    const firstRunId = await currentRunId();
    await runReaches(firstRunId, "WAITING");

    void before.page.sendMessage({ text: "slow" });
    await before.page.shows(/^assistant: heard one,slow\./);
    before.transport.close();
    const { page, transport } = await reloadChat(env, agent);
    await page.shows(/^assistant: heard one,slow\./);
    await transport.stopGeneration(CHAT_ID);

    // The first of these is the run's last turn, so the second needs a new run and the snapshot.
    await Promise.all([page.sendMessage({ text: "three" }), page.sendMessage({ text: "four" })]);
    expect(page.lines.slice(4).toSorted(), cli.output()).toEqual([
      "assistant: heard one,slow,three",
      "assistant: heard one,slow,three,four",
      "user: four",
      "user: three",
    ]);
    expect((await runs.retrieve(firstRunId)).status).toBe("COMPLETED");
    const { records } = await (await env.fetch(`/realtime/v1/sessions/${CHAT_ID}/out/records`)).json();
    expect(records[0].seqNum).toBeGreaterThan(0);
    await runs.cancel(await currentRunId());
  } finally {
    await cli.stop();
  }

  const { model, calls } = echoModel();
  await env.serve(agentOf(model, agent));
  await openChat(env, agent).page.sendMessage({ text: "five" });
  expect(calls.map(({ prompt }) => prompt.slice(-3))).toEqual([
    ["user: four", "assistant: heard one,slow,three,four", "user: five"],
  ]);
  expect(calls[0].prompt).toHaveLength(9);
});
