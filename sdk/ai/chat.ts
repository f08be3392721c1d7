import type { InferUIMessageChunk, ModelMessage, PrepareStepFunction, ToolSet, UIMessage } from "ai";
import { STORE_CHUNK_TYPE } from "../../shared/chat-protocol.ts";
import { MAX_NAME_LENGTH } from "../../shared/limits.ts";
import { withRefusals } from "../core/unsupported.ts";
import type { SessionHandle } from "../sessions/handle.ts";
import { type ResolvedPrompt, resolvedPrompt } from "../tasks/prompts.ts";
import { createBuilder } from "./builder.ts";
import { chatSession, chatStream, writeChunk } from "./chat-stream.ts";
import { history } from "./history.ts";
import { LACKING_CHAT_MEMBERS } from "./lacking.ts";
import { currentTurn, requireChat, requireTurn } from "./live-chat.ts";
import { cleanupAbortedParts } from "./response-message.ts";
import { createStartSessionAction } from "./start-session.ts";
import { modelOptions } from "./stream-text.ts";
import type { ChatPipeSource } from "./turn.ts";
import type { ChatUIMessageStreamOptions, ModelDefaults, SetChatPromptOptions } from "./types.ts";

/** The prompt that `chat.prompt.set` has set. */
function getPrompt(): ResolvedPrompt {
  const { prompt } = requireChat("chat.prompt").conversation.state;
  if (!prompt) throw new Error("This chat has no prompt yet: call chat.prompt.set first, as in onChatStart");
  return resolvedPrompt(prompt);
}

/** Sets the system prompt of the chat's model calls. It is saved with the chat, so later runs have it too. */
function setPrompt(prompt: string | ResolvedPrompt, { providerOptions }: SetChatPromptOptions = {}): void {
  const fields = typeof prompt === "string" ? { text: prompt, promptId: "", version: 0, labels: [] } : prompt;
  if (typeof fields?.text !== "string")
    throw new TypeError("chat.prompt.set takes a string, or the awaited result of a prompt's resolve()");
  requireChat("chat.prompt.set").conversation.state.prompt = JSON.parse(
    JSON.stringify({ ...fields, providerOptions }),
  );
}

const { agent, withUIMessage, withClientData } = createBuilder();

const channel: SessionHandle["channel"] = (name) => chatSession("chat.channel").channel(name);

export const chat = {
  /**
   * Defines a task that holds a conversation, one turn for each message.
   *
   * @example
   * chat.agent({ id: "support", run: ({ messages, signal }) => streamText({ model, messages, abortSignal: signal }) });
   */
  agent,
  withUIMessage,
  withClientData,
  createStartSessionAction,
  cleanupAbortedParts,
  history,
  setMessages: history.set,
  prompt: Object.assign(getPrompt, { set: setPrompt }),
  /** Writes to the answer, from the agent or from a task that it runs as a tool. */
  stream: chatStream,
  session: (): SessionHandle => chatSession("chat.session"),
  get sessionId(): string {
    return requireChat("chat.sessionId").link.claim.sessionId;
  },
  /** A side channel of this chat's session, for what should stay out of its messages. */
  channel,

  response: {
    /** Sends a chunk and, unless it is `transient`, keeps it in the response. Throws if it is too large. */
    write<Message extends UIMessage = UIMessage>(chunk: InferUIMessageChunk<Message>): void {
      writeChunk(requireChat("chat.response.write"), chunk);
    },
  },

  /** One JSON value for the chat, saved with its history and mirrored by the transport. */
  store: {
    get<Value = unknown>(): Value | undefined {
      return structuredClone(requireChat("chat.store").conversation.state.store) as Value | undefined;
    },
    /** Throws, and changes nothing, if the value is too large for one record. */
    set<Value = unknown>(value: Value): void {
      const { conversation, link } = requireChat("chat.store");
      link.output.write({ type: STORE_CHUNK_TYPE, data: value, transient: true });
      // Through JSON, so that this run sees the value as clients and later runs will.
      conversation.state.store = value === undefined ? undefined : JSON.parse(JSON.stringify(value));
    },
  },

  /** Sends a `streamText` result or a stream of chunks, from anywhere in a turn. */
  pipe(source: ChatPipeSource): Promise<void> {
    return requireTurn("chat.pipe").pipe(source);
  },

  /** Queues messages for the model alone. It sees them at its next turn or step. */
  inject(messages: ModelMessage[]): void {
    requireChat("chat.inject").conversation.state.waiting.push(...messages);
  },

  /** Spread this into your own `streamText` call for the chat's prompt, its tools and what `chat.inject` queues. */
  toStreamTextOptions<Tools extends ToolSet = ToolSet>({
    tools,
    ...overrides
  }: ModelDefaults & { tools?: Tools } = {}): { tools: Tools; prepareStep: PrepareStepFunction<Tools> } {
    const feature = "chat.toStreamTextOptions";
    return modelOptions(requireChat(feature), requireTurn(feature), overrides, { tools }) as never;
  },

  /** Runs work beside the answer. It is awaited, for up to five seconds, before `onTurnComplete`. */
  defer(work: PromiseLike<unknown> | (() => PromiseLike<unknown>)): void {
    requireChat("chat.defer").defer(typeof work === "function" ? work() : work);
  },

  /** Overrides the agent's stream options for this turn. */
  setUIMessageStreamOptions<Message extends UIMessage = UIMessage>(
    options: ChatUIMessageStreamOptions<Message>,
  ): void {
    Object.assign(requireTurn("chat.setUIMessageStreamOptions").streamOptions, options);
  },

  isStopped(): boolean {
    return currentTurn()?.stopSignal.aborted ?? false;
  },

  /** Ends the run after this turn. The next message starts a new one, on the latest version. */
  endRun(): void {
    requireChat("chat.endRun").wantsToEnd = true;
  },

  /** Closes the session for good after this turn. */
  close({ reason }: { reason?: string } = {}): void {
    requireChat("chat.close").closing = {
      reason: reason?.replaceAll("\0", "").slice(0, MAX_NAME_LENGTH).toWellFormed(),
    };
  },
};

withRefusals("chat", chat, LACKING_CHAT_MEMBERS);
