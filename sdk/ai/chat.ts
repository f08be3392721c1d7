import type { InferUIMessageChunk, ModelMessage, PrepareStepFunction, ToolSet, UIMessage } from "ai";
import { STORE_CHUNK_TYPE } from "../../shared/chat-protocol.ts";
import { MAX_NAME_LENGTH } from "../../shared/limits.ts";
import { openSession, type SessionHandle } from "../sessions/handle.ts";
import { createBuilder } from "./builder.ts";
import { currentTurn, requireChat, requireTurn } from "./live-chat.ts";
import { cleanupAbortedParts } from "./response-message.ts";
import { createStartSessionAction } from "./start-session.ts";
import { injectingStep } from "./stream-text.ts";
import type { ChatPipeSource } from "./turn.ts";
import type { ChatUIMessageStreamOptions } from "./types.ts";

function allMessages<Message extends UIMessage = UIMessage>(): Message[] {
  return requireChat("chat.history").conversation.messages as Message[];
}

function setMessages(messages: UIMessage[]): void {
  requireChat("chat.history").conversation.messages = messages;
}

/** The chat's messages. Changes are saved with it, and reach the model from its next turn or `run` call. */
const history = {
  all: allMessages,
  set: setMessages,
  slice(start: number, end?: number): void {
    setMessages(allMessages().slice(start, end));
  },
  remove(messageId: string): void {
    setMessages(allMessages().filter(({ id }) => id !== messageId));
  },
  replace(messageId: string, message: UIMessage): void {
    setMessages(allMessages().map((known) => (known.id === messageId ? message : known)));
  },
  /** Drops every message after this one. An unknown id changes nothing. */
  rollbackTo(messageId: string): void {
    const index = allMessages().findIndex(({ id }) => id === messageId);
    if (index !== -1) setMessages(allMessages().slice(0, index + 1));
  },
};

const { agent, withUIMessage, withClientData } = createBuilder();

const channel: SessionHandle["channel"] = (name) =>
  openSession(requireChat("chat.channel").chatId).channel(name);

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
  /** A side channel of this chat's session, for what should stay out of its messages. */
  channel,

  response: {
    /** Sends a chunk and, unless it is `transient`, keeps it in the response. Throws if it is too large. */
    write<Message extends UIMessage = UIMessage>(chunk: InferUIMessageChunk<Message>): void {
      const turn = currentTurn();
      if (turn) turn.write(chunk);
      else requireChat("chat.response.write").writeOutsideTurn(chunk);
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

  /** Spread this into your own `streamText` call for the agent's `system` and what `chat.inject` queues. */
  toStreamTextOptions<Tools extends ToolSet = ToolSet>({
    tools,
  }: {
    tools?: Tools;
  } = {}): { tools: Tools; prepareStep: PrepareStepFunction<Tools> } {
    const live = requireChat("chat.toStreamTextOptions");
    const prepareStep = injectingStep(live, requireTurn("chat.toStreamTextOptions"));
    return {
      tools: { ...live.tools, ...tools } as Tools,
      prepareStep: prepareStep as unknown as PrepareStepFunction<Tools>,
    };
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
