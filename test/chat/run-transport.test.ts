import { expect } from "vitest";
import { RunChatTransport } from "../../sdk/chat/index.ts";
import { auth, runs, streams, task } from "../../sdk/index.ts";
import { CHAT_ID, ChatPage, it } from "./support.ts";

async function say(text: string): Promise<void> {
  await streams.append({ type: "text-start", id: "t" });
  await streams.append({ type: "text-delta", id: "t", delta: text });
}

const echo = () => task({ id: "answer", run: () => say("hello") });

function open(env, options = {}) {
  const errors: any[] = [];
  const transport = new RunChatTransport({
    task: "answer",
    baseURL: ` ${env.apiUrl}// `,
    accessToken: () => auth.createTriggerPublicToken("answer"),
    onError: (event) => errors.push(event),
    ...options,
  });
  const phases = () => errors.map(({ phase }) => phase);
  return { transport, errors, phases, page: new ChatPage({ id: CHAT_ID, transport }) };
}

function storeOf(state?: any, overrides = {}) {
  const calls: string[] = [];
  const runStore = {
    get: async () => state,
    set: async (next) => void calls.push((state = next).isActive ? `active ${next.lastEventId}` : "inactive"),
    delete: async () => void (calls.push("delete"), (state = undefined)),
    ...overrides,
  };
  return { runStore, calls };
}

const fail = () => Promise.reject("broken");
const UNKNOWN_RUN = {
  chatId: CHAT_ID,
  runId: "run_x",
  publicAccessToken: "bad",
  streamKey: "default",
  isActive: true,
};

it("triggers a run for a message, and clears its state when it ends", async (env) => {
  await env.serve(echo());
  const { runStore, calls } = storeOf();
  let runId;
  const { page, transport, errors } = open(env, {
    runStore,
    headers: [["a", "1"]],
    triggerOptions: async ({ chatId }) => ({ tags: [chatId] }),
    onTriggeredRun: (state) => (runId = state.runId),
  });
  await page.sendMessage({ text: "hi" }, { headers: new Headers({ b: "2" }), body: { c: 3 }, metadata: 4 });
  expect([page.lines, errors]).toEqual([["user: hi", "assistant: hello"], []]);
  expect(await runs.retrieve(runId)).toMatchObject({
    tags: [CHAT_ID],
    payload: {
      chatId: CHAT_ID,
      trigger: "submit-message",
      messages: [{ parts: [{ text: "hi" }] }],
      request: { headers: { a: "1", b: "2" }, body: { c: 3 }, metadata: 4 },
    },
  });
  expect([calls[0], ...calls.slice(-3)]).toEqual(["active undefined", "active 1", "inactive", "delete"]);
  expect(await transport.reconnectToStream({ chatId: CHAT_ID })).toBeNull();
});

it("names the phase of each failure before the answer", async (env) => {
  for (const [phase, options] of [
    ["payloadMapper", { payloadMapper: fail }],
    ["triggerOptions", { triggerOptions: fail }],
    ["triggerTask", { accessToken: "bad" }],
    ["streamSubscribe", { timeoutInSeconds: -1, runStore: storeOf(undefined, { delete: fail }).runStore }],
  ] as const) {
    const { page, errors } = open(env, options);
    await page.sendMessage({ text: "hi" });
    expect(page.error).toBeInstanceOf(Error);
    const runId = phase === "streamSubscribe" ? expect.stringMatching(/^run_/) : undefined;
    expect(errors[0]).toEqual({ phase, chatId: CHAT_ID, runId, error: page.error });
  }
});

it("answers though its callbacks and its store fail", async (env) => {
  await env.serve(task({ id: "answer", run: ({ words }: any) => say(words) }));
  const { runStore, calls } = storeOf(undefined, { get: fail, set: fail });
  const { page, phases } = open(env, {
    runStore,
    onTriggeredRun: fail,
    payloadMapper: async () => ({ words: "mapped" }),
  });
  await page.sendMessage({ text: "hi" });
  expect([page.error, page.lines[1]]).toEqual([undefined, "assistant: mapped"]);
  expect([phases(), calls]).toEqual([["consumeTrackingStream", "onTriggeredRun"], ["delete"]]);
});

it("fails an answer whose run fails, or writes no message chunks", async (env) => {
  const answer = task({
    id: "answer",
    retry: { maxAttempts: 1 },
    async run({ messages }: any) {
      const { text } = messages.at(-1).parts[0];
      if (text === "strings") await streams.append("word");
      if (text === "throw") await say("half").then(() => Promise.reject(new Error("Out of words")));
    },
  });
  await env.serve(answer);
  for (const [text, message] of [
    ["throw", "Out of words"],
    ["strings", "must hold UI message chunks"],
    ["nothing", "wrote nothing"],
  ]) {
    const { page, phases, transport } = open(env);
    await page.sendMessage({ text });
    expect(page.error?.message).toContain(message);
    expect(phases()).toEqual(["consumeTrackingStream"]);
    expect(await transport.reconnectToStream({ chatId: CHAT_ID })).toBeNull();
  }
});

it("resumes nothing that is stale or unreadable, and tries its clean-up again", async (env) => {
  let deletions = 0;
  const stale = open(
    env,
    storeOf({ ...UNKNOWN_RUN, isActive: false }, { delete: () => ++deletions < 3 && fail() }),
  );
  for (let count = 0; count < 3; count++)
    expect(await stale.transport.reconnectToStream({ chatId: CHAT_ID })).toBeNull();
  expect([deletions, stale.phases()]).toEqual([3, ["reconnect", "reconnect"]]);

  const { runStore, calls } = storeOf(UNKNOWN_RUN);
  const unreadable = open(env, { runStore });
  expect(await unreadable.transport.reconnectToStream({ chatId: CHAT_ID })).toBeNull();
  expect([unreadable.phases(), calls]).toEqual([["reconnect"], ["inactive", "delete"]]);
});
