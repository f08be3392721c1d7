import {
  convertToModelMessages,
  type LanguageModelUsage,
  type ModelMessage,
  type ToolSet,
  type UIMessage,
} from "ai";
import type { ChatSnapshot } from "../../shared/chat-snapshot.ts";
import type { PromptFields } from "../tasks/prompts.ts";
import { isToolPart } from "./ai-version.ts";
import type { SetChatPromptOptions, TokenTotals } from "./types.ts";

/** What must outlive the run, apart from the messages. */
type State = {
  turns: number;
  /** Whether `onChatStart` has run. */
  hasStarted: boolean;
  totalUsage: TokenTotals;
  store?: unknown;
  prompt?: PromptFields & SetChatPromptOptions;
  /** Stands in, for the model, for the first `count` messages. */
  summary?: { count: number; messages: ModelMessage[] } | undefined;
  /** Injected messages that the model has seen, each kept in its place so that prompts stay cacheable. */
  injected: { afterId: string; messages: ModelMessage[] }[];
  /** Injected messages that it has yet to see. */
  waiting: ModelMessage[];
  /** The last stop on `.in` that has been acted on. */
  lastStopSeq: number;
  /** The end of an earlier turn, up to which `.out` is trimmed next. */
  trimPoint?: { seq: number; at: number };
};

/** Async, since version 5 of the AI SDK converts at once. */
export async function toModelMessages(messages: UIMessage[], tools: ToolSet): Promise<ModelMessage[]> {
  return convertToModelMessages(messages, { tools, ignoreIncompleteToolCalls: true });
}

/** A call that was approved, and then stopped before its result, would make the AI SDK refuse every later prompt. */
function withoutUnrunApprovals(message: UIMessage): UIMessage {
  const parts = message.parts.filter(
    (part) => !(isToolPart(part) && part.state === "approval-responded" && part.approval.approved),
  );
  return { ...message, parts };
}

/** A chat's history, as the user sees it and as the model does. */
export class Conversation {
  readonly state: State;
  #messages: UIMessage[];

  constructor(snapshot?: ChatSnapshot) {
    this.#messages = (snapshot?.messages ?? []) as UIMessage[];
    this.state = {
      turns: this.#messages.filter(({ role }) => role === "user").length,
      hasStarted: this.#messages.length > 0,
      totalUsage: { inputTokens: 0, outputTokens: 0, totalTokens: 0 },
      injected: [],
      waiting: [],
      lastStopSeq: -1,
      store: snapshot?.state.store,
      ...(snapshot?.state.tideway as Partial<State> | undefined),
    };
  }

  get messages(): UIMessage[] {
    return [...this.#messages];
  }

  set messages(messages: UIMessage[]) {
    const summarized = this.#messages.slice(0, this.state.summary?.count ?? 0);
    const isSame = (message: UIMessage, index: number): boolean =>
      message === messages[index] || JSON.stringify(message) === JSON.stringify(messages[index]);
    if (!summarized.every(isSame)) this.state.summary = undefined;
    const ids = new Set(messages.map(({ id }) => id));
    this.state.injected = this.state.injected.filter(({ afterId }) => ids.has(afterId));
    this.#messages = [...messages];
  }

  /** Adds a response, or replaces the one with its id. A summary stands, since `onCompacted` may add parts. */
  put(message: UIMessage): void {
    const index = this.#messages.findIndex(({ id }) => id === message.id);
    this.#messages = index === -1 ? [...this.#messages, message] : this.#messages.with(index, message);
  }

  async modelMessages(tools: ToolSet): Promise<ModelMessage[]> {
    const { summary, injected } = this.state;
    const result = [...(summary?.messages ?? [])];
    let pending: UIMessage[] = [];
    const convertPending = async (): Promise<void> => {
      result.push(...(await toModelMessages(pending, tools)));
      pending = [];
    };
    for (const message of this.#messages.slice(summary?.count ?? 0)) {
      pending.push(message === this.#messages.at(-1) ? message : withoutUnrunApprovals(message));
      for (const injection of injected.filter(({ afterId }) => afterId === message.id)) {
        await convertPending();
        result.push(...injection.messages);
      }
    }
    await convertPending();
    return result;
  }

  /** Takes the waiting system messages, which go to the model's instructions for one turn. */
  takeInstructions(): ModelMessage[] {
    return this.#takeWaiting(({ role }) => role === "system");
  }

  /** Takes the other waiting messages, and gives them a place after the latest question. */
  admitInjections(): ModelMessage[] {
    const afterId = this.#messages.findLast(({ role }) => role === "user")?.id;
    if (afterId === undefined) return [];
    const messages = this.#takeWaiting(({ role }) => role !== "system");
    if (messages.length > 0) this.state.injected.push({ afterId, messages });
    return messages;
  }

  compact(uiMessages: UIMessage[], modelMessages: ModelMessage[]): void {
    this.#messages = [...uiMessages];
    this.state.summary = { count: uiMessages.length, messages: modelMessages };
    this.state.injected = [];
  }

  addUsage(usage: LanguageModelUsage | undefined): void {
    const total = this.state.totalUsage;
    this.state.totalUsage = {
      inputTokens: total.inputTokens + (usage?.inputTokens ?? 0),
      outputTokens: total.outputTokens + (usage?.outputTokens ?? 0),
      totalTokens: total.totalTokens + (usage?.totalTokens ?? 0),
    };
  }

  toSnapshot(): ChatSnapshot {
    const { store, ...tideway } = this.state;
    return { messages: this.#messages, state: { store, tideway } };
  }

  #takeWaiting(isWanted: (message: ModelMessage) => boolean): ModelMessage[] {
    const taken = this.state.waiting.filter(isWanted);
    this.state.waiting = this.state.waiting.filter((message) => !isWanted(message));
    return taken;
  }
}
