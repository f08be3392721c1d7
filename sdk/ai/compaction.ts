import type { ModelMessage } from "ai";
import { logger } from "../tasks/logger.ts";
import type { LiveChat } from "./live-chat.ts";
import type { Turn } from "./turn.ts";
import type { CompactionOptions } from "./types.ts";

async function compact(chat: LiveChat, turn: Turn, options: CompactionOptions): Promise<void> {
  const { usage } = turn;
  const event = {
    ...(await chat.event()),
    ...(await chat.history(turn.number)),
    usage,
    totalUsage: chat.conversation.state.totalUsage,
    totalTokens: usage?.totalTokens,
    inputTokens: usage?.inputTokens,
    outputTokens: usage?.outputTokens,
  };
  if (!(await options.shouldCompact(event))) return;
  const summary = await turn.unlessHalted(options.summarize(event));
  const summarized = { ...event, summary, modelMessages: event.messages };
  const summaryAlone: ModelMessage[] = [
    { role: "user", content: `Summary of the conversation so far:\n\n${summary}` },
  ];
  chat.conversation.compact(
    (await options.compactUIMessages?.(summarized)) ?? event.uiMessages,
    (await options.compactModelMessages?.(summarized)) ?? summaryAlone,
  );
  await chat.fire("onCompacted", () => ({
    ...summarized,
    messageCount: event.messages.length,
    writer: turn.writer,
  }));
}

/** The answer has been given by now, so a failure here only leaves the history long until the next turn. */
export async function compactIfDue(chat: LiveChat, turn: Turn): Promise<void> {
  const options = chat.agent.compaction;
  if (!options) return;
  await compact(chat, turn, options).catch((error: unknown) =>
    logger.error("Chat compaction failed", { error }),
  );
}
