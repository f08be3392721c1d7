import { EventEmitter, once } from "node:events";
import { Chat } from "@ai-sdk/react";
import { streamText, type UIMessage } from "ai";
import { MockLanguageModelV4 } from "ai/test";
import { test } from "vitest";
import { chat } from "../../sdk/ai/index.ts";
import { TriggerChatTransport, type TriggerChatTransportOptions } from "../../sdk/chat/index.ts";
import { auth, runs, sessions } from "../../sdk/index.ts";
import type { Scene } from "../api/support.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";

export const CHAT_ID = "chat-1";

const USAGE = {
  inputTokens: { total: 7, noCache: 7, cacheRead: 0, cacheWrite: 0 },
  outputTokens: { total: 3, text: 3, reasoning: 0 },
};

/** One call of the model, which the test answers at its own pace. */
export class ModelCall {
  readonly stream: ReadableStream;
  readonly options: any;
  #controller!: ReadableStreamDefaultController;
  #isInText = false;

  constructor(options: any) {
    this.options = options;
    this.stream = new ReadableStream({ start: (controller) => void (this.#controller = controller) });
  }

  /** A line for each message, such as `user: hello`. */
  get prompt(): string[] {
    return this.options.prompt.map(({ role, content }: any) => {
      const parts =
        typeof content === "string" ? [content] : content.map((part: any) => part.text ?? part.type);
      return `${role}: ${parts.join("")}`;
    });
  }

  emit(part: object): this {
    this.#controller.enqueue(part);
    return this;
  }

  say(delta: string): this {
    if (!this.#isInText) this.emit({ type: "text-start", id: "text" });
    this.#isInText = true;
    return this.emit({ type: "text-delta", id: "text", delta });
  }

  callTool(toolName: string, input: unknown): void {
    this.emit({
      type: "tool-call",
      toolCallId: `call-${toolName}`,
      toolName,
      input: JSON.stringify(input),
    }).finish("tool-calls");
  }

  finish(reason = "stop"): void {
    if (this.#isInText) this.emit({ type: "text-end", id: "text" });
    this.emit({ type: "finish", finishReason: { unified: reason, raw: reason }, usage: USAGE });
    this.#controller.close();
  }
}

/** Without `reply`, the test takes each call from `next()` and answers it. */
export function testModel(reply?: (call: ModelCall) => void) {
  const calls: ModelCall[] = [];
  const events = new EventEmitter();
  let taken = 0;
  const model = new MockLanguageModelV4({
    async doStream(options) {
      const call = new ModelCall(options);
      calls.push(call);
      reply?.(call);
      events.emit("call");
      return { stream: call.stream };
    },
  });
  async function next(): Promise<ModelCall> {
    while (calls.length <= taken) await once(events, "call");
    return calls[taken++];
  }
  return { model, calls, next };
}

/** Answers `hello` with `re hello`. */
export function echoModel() {
  return testModel((call) => call.say(call.prompt.at(-1)!.replace("user:", "re")).finish());
}

export function transportOptions(env: TestEnvironment, task: string) {
  const clientConfig = { baseURL: env.apiUrl, accessToken: env.secretKey };
  return {
    task,
    baseURL: env.apiUrl,
    startSession: chat.createStartSessionAction(task, { clientConfig }),
    accessToken: ({ chatId }: { chatId: string }) =>
      auth.withAuth(clientConfig, () =>
        auth.createPublicToken({ scopes: { read: { sessions: chatId }, write: { sessions: chatId } } }),
      ),
  };
}

function linesOf(messages: UIMessage[]): string[] {
  return messages.map(
    ({ role, parts }) => `${role}: ${parts.map((part) => (part.type === "text" ? part.text : "")).join("")}`,
  );
}

/** The class behind `useChat`, with a way to wait for what it shows. */
export class ChatPage extends Chat<UIMessage> {
  get lines(): string[] {
    return linesOf(this.messages);
  }

  /** Grants the approval that the last message ends with. */
  async approve(): Promise<void> {
    const { id } = (this.lastMessage!.parts.at(-1) as any).approval;
    await this.addToolApprovalResponse({ id, approved: true });
  }

  shows(wanted: string | RegExp): Promise<void> {
    return this.until(() =>
      this.lines.some((line) => (typeof wanted === "string" ? line === wanted : wanted.test(line))),
    );
  }

  async until(holds: () => boolean): Promise<void> {
    while (!holds()) {
      await new Promise<void>((changed) => {
        const unsubscribe = this["~registerMessagesCallback"](() => (unsubscribe(), changed()));
      });
    }
  }
}

export function openChat(
  env: TestEnvironment,
  task: { id: string },
  options: Partial<TriggerChatTransportOptions> = {},
  init: object = {},
) {
  const transport = new TriggerChatTransport({ ...transportOptions(env, task.id), ...options });
  return { transport, page: new ChatPage({ id: CHAT_ID, transport, ...init }) };
}

/** A new page that knows nothing but the chat's id. */
export async function reloadChat(
  env: TestEnvironment,
  task: { id: string },
  options: Partial<TriggerChatTransportOptions> = {},
) {
  const opened = openChat(env, task, options);
  opened.page.messages = await opened.transport.loadMessages(CHAT_ID);
  return { ...opened, resumed: opened.page.resumeStream() };
}

export async function savedLines(env: TestEnvironment, chatId = CHAT_ID): Promise<string[]> {
  return linesOf((await (await env.fetch(`/api/v1/sessions/${chatId}/transcript`)).json()).messages);
}

export async function currentRunId(chatId = CHAT_ID): Promise<string> {
  return (await sessions.retrieve(chatId)).currentRunId;
}

export async function runReaches(runId: string, status: string) {
  for await (const run of runs.subscribeToRun(runId)) if (run.status === status) return run;
  throw new Error(`The run ended without being ${status}`);
}

export async function runStatuses(): Promise<string[]> {
  return (await runs.list({ limit: 100 })).data.map(({ status }) => status).reverse();
}

export function userInput(text: string, chatId = CHAT_ID) {
  const message = { id: `id-${text}`, role: "user", parts: [{ type: "text", text }] };
  return { kind: "message", payload: { chatId, trigger: "submit-message", message } };
}

/** Resolves once the turn that answers this `.in` record has ended. */
export async function turnCompletes(inputSeq: number | undefined, chatId = CHAT_ID): Promise<void> {
  const done = new AbortController();
  const chunks = await sessions.open(chatId).out.read({
    signal: done.signal,
    onControl({ subtype, headers }) {
      const answered = Number(Object.fromEntries(headers)["session-in-event-id"] ?? -1);
      if (subtype === "turn-complete" && answered >= (inputSeq ?? -1)) done.abort();
    },
  });
  await chunks.pipeTo(new WritableStream());
  if (!done.signal.aborted) throw new Error("The turn did not complete");
}

export async function inputArrives(env: TestEnvironment, seq: number): Promise<void> {
  const response = await env.fetch(`/realtime/v1/sessions/${CHAT_ID}/in`, {
    headers: { "last-event-id": String(seq - 1) },
  });
  for await (const text of response.body!.pipeThrough(new TextDecoderStream()))
    if (text.includes("records")) return;
  throw new Error("The input did not arrive");
}

export function agentOf(model: any, options: object = {}) {
  return chat.agent({
    id: "agent",
    run: ({ messages, signal }) => streamText({ model, messages, abortSignal: signal }),
    ...options,
  });
}

/** A test in an environment of its own. Unlike `inEnvironment` it leaves out the official SDK, which is slow to load. */
export function it(name: string, body: (scene: Scene) => Promise<unknown>): void {
  test.concurrent(name, async ({ onTestFinished }) => {
    const env = await createEnvironment();
    const as: Scene["as"] = (accessToken, work) => auth.withAuth({ baseURL: env.apiUrl, accessToken }, work);
    const serve: Scene["serve"] = async (...tasks) => {
      const runner = await runTasks(env, tasks);
      onTestFinished(() => runner.stop());
      return runner;
    };
    await as(env.secretKey, () => body({ ...env, as, serve }));
  });
}
